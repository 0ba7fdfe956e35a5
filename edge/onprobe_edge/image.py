"""The bytes of a table, checked and read in place."""

import json
from array import array
from binascii import crc32
from collections import namedtuple
from struct import unpack_from

from onprobe_shared import layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

Slot = namedtuple("Slot", ("kind", "exponent", "length", "offset"))
Operation = namedtuple("Operation", ("code", "mode", "dst", "a", "b", "c", "d", "p", "q"))


class TableError(ValueError):
    """The table is damaged, truncated, too new, or gives a wrong answer on this machine."""


class AxisError(ValueError):
    """The spectrum is not on the table's axis, or lacks a measurement that must stand beside it."""


def require(condition: object, what: str) -> None:
    if not condition:
        raise TableError("the table is malformed: " + what)


def check_prefix(prefix: "Any", size: int) -> int:
    """Judge a table of `size` bytes by its first bytes, and give the checksum that it claims."""
    if bytes(prefix[:4]) != layout.MAGIC[:size]:
        raise TableError("this is not an onprobe table; `onprobe compile` makes one")
    if size < layout.PREFIX_SIZE:
        raise TableError("the table is truncated: it has only %d bytes" % size)
    _, version, declared, checksum = unpack_from(layout.PREFIX, prefix)
    if version != layout.VERSION:
        raise TableError(
            "the table has format version %d and this runtime reads version %d; update the runtime"
            % (version, layout.VERSION)
        )
    if size != declared:
        fault = "truncated" if size < declared else "damaged"
        raise TableError("the table is %s: it has %d bytes and should have %d" % (fault, size, declared))
    require(layout.HEADER_END <= size <= layout.MAX_BYTES, "its size is out of bounds")
    return int(checksum)


def read_file(path: "Any") -> bytearray:
    with open(path, "rb") as file:
        prefix, size = file.read(layout.PREFIX_SIZE), file.seek(0, 2)
        check_prefix(prefix, size)
        # One exact allocation: read() would grow its buffer and fragment a small heap.
        data = bytearray(size)
        file.seek(0)
        file.readinto(data)
    return data


class Image:
    """Records are unpacked when asked for, so that a loaded table costs little more than its bytes."""

    def __init__(self, data: "Any") -> None:
        self.data = view = memoryview(data)
        self.checksum = check_prefix(view, len(view))
        if crc32(view[layout.PREFIX_SIZE :]) != self.checksum:
            raise TableError("the table is damaged: its checksum does not match")
        (
            self.slot_count, self.operation_count, target_count, self.channels,
            self.t2, self.q, self.axis, text, self.known_input, self.known_answers,
            self.flags, self.axis_start, self.axis_step,
        ) = unpack_from(layout.HEADER, view, layout.PREFIX_SIZE)  # fmt: skip
        require(max(self.slot_count, self.operation_count) <= layout.MAX_RECORDS, "too many records")
        self._operations_at = layout.HEADER_END + self.slot_count * layout.SLOT_SIZE
        targets_at = self._operations_at + self.operation_count * layout.OPERATION_SIZE
        require(target_count and targets_at + 2 * target_count <= len(view), "records run past the end")
        self.targets = unpack_from("<%dH" % target_count, view, targets_at)
        self._check_slots()
        self.description = self._describe(text)

    def slot(self, index: int) -> Slot:
        return Slot(*self.record(index))

    def record(self, index: int) -> "tuple[int, ...]":
        """A slot without the names of its fields, which a board reads twice as fast."""
        if index >= self.slot_count:
            require(False, "a slot is missing")
        return unpack_from(layout.SLOT, self.data, layout.HEADER_END + index * layout.SLOT_SIZE)

    def length(self, index: int) -> int:
        """From its bytes, which is three times faster again. No slot that was checked needs the fourth."""
        if index >= self.slot_count:
            self.record(index)
        at, data = layout.HEADER_END + index * layout.SLOT_SIZE, self.data
        return data[at + 4] | data[at + 5] << 8 | data[at + 6] << 16

    def kind(self, index: int) -> int:
        """Of a slot that exists."""
        return self.data[layout.HEADER_END + index * layout.SLOT_SIZE]

    def operands(self, index: int) -> "tuple[int, ...]":
        """An operation's `code`, `mode`, `dst`, `a` and `b`, in a third of the time of all its fields."""
        return unpack_from("<BBHHH", self.data, self._operations_at + index * layout.OPERATION_SIZE)

    def operation(self, index: int) -> Operation:
        at = self._operations_at + index * layout.OPERATION_SIZE
        return Operation(*unpack_from(layout.OPERATION, self.data, at))

    def operations(self) -> "Iterator[Operation]":
        return map(self.operation, range(self.operation_count))

    def raw(self, index: int) -> memoryview:
        kind, _, length, offset = self.record(index)
        return self.data[offset : offset + length * layout.ITEM_SIZE[kind]]

    def numbers(self, index: int) -> "Iterator[Any]":
        """The items of an array, with its exponent applied."""
        kind, exponent, length, offset = self.record(index)
        code, size = "<" + layout.ITEM_CODE[kind], layout.ITEM_SIZE[kind]
        scale = 2.0**exponent if exponent else 1
        for at in range(offset, offset + length * size, size):
            yield unpack_from(code, self.data, at)[0] * scale

    def copy(self, index: int) -> "Any":
        """The items of an array, without its exponent. MicroPython cannot view bytes as another type."""
        return array(layout.ITEM_CODE[self.record(index)[0]], bytes(self.raw(index)))

    def _check_slots(self) -> None:
        floats = 0
        for index in range(self.slot_count):
            kind, exponent, length, offset = self.record(index)
            # A board would make each message anew for every slot, so they are named only on failure.
            if kind > layout.TEXT or not length:
                require(False, "a slot has no type or no length")
            if exponent and not (
                layout.INT8 <= kind <= layout.INT32 and abs(exponent) <= layout.MAX_EXPONENT
            ):
                require(False, "an exponent is out of bounds")
            if kind == layout.REGISTER:
                floats += length
                if length > layout.MAX_LENGTH or floats > layout.MAX_REGISTER_FLOATS:
                    require(False, "its registers are too large")
            elif offset % 4 or offset + length * layout.ITEM_SIZE[kind] > len(self.data):
                require(False, "an array is misaligned or runs past the end")

    def _describe(self, index: int) -> "dict[str, Any]":
        kind, _, length, _ = self.slot(index)
        require(kind == layout.TEXT and length <= layout.MAX_TEXT, "it has no description")
        try:
            description: "dict[str, Any]" = json.loads(str(bytes(self.raw(index)), "utf-8"))
            lists = [description[key] for key in ("targets", "units", "extras")]
            sound = all(isinstance(names, list) and all(isinstance(n, str) for n in names) for names in lists)
            if "library" in description:
                at, names = description["library"]["target"], description["library"]["names"]
                sound = (
                    sound
                    and isinstance(at, int)
                    and 0 <= at < len(self.targets) - 2
                    and isinstance(names, list)
                )
        except (ValueError, KeyError, TypeError, RuntimeError):  # the last is nesting too deep
            sound = False
        require(
            sound and len(lists[0]) == len(lists[1]) == len(self.targets), "its description is unreadable"
        )
        return description
