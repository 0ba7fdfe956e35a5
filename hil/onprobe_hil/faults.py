"""Seeded faults on the wire between an instrument and a probe.

`noise`, `drop`, `double`, `cut` and `reset` each take a frame and a `random.Random`, and give other bytes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

LONGEST_BURST = 4
# The line falls while the instrument starts, which a UART reads as stray bytes.
BANNER = b"\x00\xff\xfe\r\nStarting, firmware 1.0\r\n"


def noise(frame: bytes, random: Random) -> bytes:
    """Flip one bit, or garble a short burst of bytes."""
    start, end = _burst(frame, random)
    masks = (
        [1 << random.randrange(8)]
        if end - start == 1
        else [random.randrange(1, 256) for _ in range(start, end)]
    )
    return frame[:start] + bytes(a ^ b for a, b in zip(frame[start:end], masks, strict=True)) + frame[end:]


def drop(frame: bytes, random: Random) -> bytes:
    """Lose a byte or a few, as a full buffer does."""
    start, end = _burst(frame, random)
    return frame[:start] + frame[end:]


def double(frame: bytes, random: Random) -> bytes:
    """Send one byte twice."""
    at = random.randrange(len(frame))
    return frame[: at + 1] + frame[at:]


def cut(frame: bytes, random: Random) -> bytes:
    """Lose the frame's end."""
    return frame[: _within(frame, random)]


def reset(frame: bytes, random: Random) -> bytes:
    """The instrument restarts within the frame, and announces itself."""
    return cut(frame, random) + BANNER


DAMAGES: dict[str, Callable[[bytes, Random], bytes]] = {
    damage.__name__: damage for damage in (noise, drop, double, cut, reset)
}
KINDS = (*DAMAGES, "stall", "unplug")


class Sent(NamedTuple):
    """What the wire carries in a frame's place. A stall or an unplugging comes after `at` bytes of `data`."""

    data: bytes
    fault: str = ""
    at: int = 0


@dataclass(frozen=True)
class Faults:
    """A share `rate` of the frames each suffer one of `kinds`: names from KINDS, or "all".

    The kinds take turns, and however few the frames are, each strikes once if there is room.
    """

    kinds: Iterable[str] = KINDS
    rate: float = 0.2
    seed: int = 0

    def __post_init__(self) -> None:
        given = self.kinds.split(",") if isinstance(self.kinds, str) else self.kinds
        names = {name.strip() for name in given}
        if strange := sorted(names - {*KINDS, "all"}) or (not names and [""]):
            raise ValueError(f"there is no fault {strange[0]!r}; choose from {', '.join(KINDS)}, or all")
        if not 0 < self.rate <= 1:
            raise ValueError(f"the rate of faults must be above 0 and at most 1, not {self.rate}")
        object.__setattr__(self, "kinds", tuple(kind for kind in KINDS if {kind, "all"} & names))

    def strike(self, frames: list[bytes]) -> Iterator[Sent]:
        """What is sent for each frame. The same seed gives the same faults."""
        random, kinds = Random(self.seed), list(self.kinds)
        random.shuffle(kinds)
        least = min(len(kinds), (len(frames) + 1) // 2)
        chosen = random.sample(range(len(frames)), max(least, round(self.rate * len(frames))))
        struck = {number: kinds[turn % len(kinds)] for turn, number in enumerate(chosen)}
        for number, frame in enumerate(frames):
            yield _suffer(frame, struck[number], random) if number in struck and frame else Sent(frame)


def _suffer(frame: bytes, kind: str, random: Random) -> Sent:
    if kind in DAMAGES:
        return Sent(DAMAGES[kind](frame, random), kind)
    at = _within(frame, random)
    if kind == "stall":
        return Sent(frame, kind, at)
    # The instrument talks on while the plug is out, so the probe comes back later in the frame.
    return Sent(frame[:at] + frame[random.randint(at, len(frame)) :], kind, at)


def _within(frame: bytes, random: Random) -> int:
    return random.randrange(1, len(frame)) if len(frame) > 1 else 0


def _burst(frame: bytes, random: Random) -> tuple[int, int]:
    start = random.randrange(len(frame))
    return start, min(len(frame), start + random.choice([1, random.randint(2, LONGEST_BURST)]))
