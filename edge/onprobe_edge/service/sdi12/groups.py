"""A reading as SDI-12 values. docs/guides/telemetry.md lists them."""

from onprobe_shared.flags import UNUSABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from onprobe_edge.service.sdi12.responder import Group

GOOD, DOUBTFUL, NO_VALUE, NO_READING = range(4)  # as in Modbus
MISSING = "-9999"
MOST_VALUES = 9
PAGE_CHARACTERS = 35
FINEST_INTERVAL = 1e-5  # ten steps of the last of six decimals


def text_of(number: "float | None") -> str:
    """A sign and at most seven digits, without an exponent."""
    if number is None or not abs(number) < 9999999:
        return MISSING
    decimals = 7 - len("%d" % int(abs(number)))
    text = "%+.*f" % (decimals, number)
    return text.rstrip("0").rstrip(".") if decimals else text


def group_of(texts: "list[str]") -> "Group":
    pages = [b""]
    for text in texts:
        if len(pages[-1]) + len(text) > PAGE_CHARACTERS:
            pages.append(b"")
        pages[-1] += text.encode()
    return (len(texts), b"".join(pages)) + tuple(pages)


def groups_of(bits: "int | None", numbers: "list[float | None]") -> "tuple[Group, ...]":
    """What aM! gives, and then aM1! and onward, for an entry's flags and numbers. No flags mean no reading."""
    status = NO_READING if bits is None else NO_VALUE if bits & UNUSABLE else DOUBTFUL if bits else GOOD
    bits = bits or 0
    texts = [text_of(number) for number in numbers]
    starts = range(2, min(len(numbers), 2 + 3 * MOST_VALUES), 3)
    for at in starts:
        low, high = numbers[at + 1 : at + 3]
        if low is not None and high is not None and 0 < high - low < FINEST_INTERVAL and abs(low) < 1e-3:
            texts[at] = texts[at + 1] = texts[at + 2] = MISSING  # six decimals would round it away
        if texts[at] == MISSING:
            status = max(status, NO_VALUE)
    good = [texts[at] if status == GOOD else MISSING for at in starts]
    flags = ["+%d" % (bits & 0x7FFF), "+%d" % (bits >> 15)]
    groups = [group_of(good[: MOST_VALUES - 1] + ["+%d" % status])]
    for value, at in zip(good, starts):
        groups.append(group_of([value, "+%d" % status] + texts[at : at + 3] + texts[:2] + flags))
    return tuple(groups)
