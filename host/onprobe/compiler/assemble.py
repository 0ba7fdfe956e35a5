"""Write a program as the bytes of a table."""

import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from onprobe.compiler.program import KIND_OF, Constant, Program, Register, Weights
from onprobe.compiler.rounding import Rounded
from onprobe.errors import InputError
from onprobe_shared import layout, opcodes
from onprobe_shared.layout import NO_SLOT


@dataclass(frozen=True)
class Frame:
    """All that a table holds beside its program. `targets` are names among the program's outputs."""

    axis: np.ndarray
    targets: list[str]
    flags: int
    description: Mapping[str, Any]
    known_input: np.ndarray
    known_exponent: int
    known_answers: np.ndarray


class _Slots:
    def __init__(self) -> None:
        self.records: list[tuple[int, int, int, bytes]] = []  # kind, exponent, length, content

    def register(self, size: int) -> int:
        if size > layout.MAX_LENGTH:
            raise InputError(
                f"a table holds vectors of at most {layout.MAX_LENGTH} numbers, not {size}; bin the spectra"
            )
        self.records.append((layout.REGISTER, 0, size, b""))
        return len(self.records) - 1

    def array(self, numbers: np.ndarray | None, exponent: int = 0) -> int:
        if numbers is None:
            return NO_SLOT
        if abs(exponent) > layout.MAX_EXPONENT or not np.isfinite(numbers).all():
            raise InputError("a coefficient is too large or too small for float32; use other units")
        record = (KIND_OF[numbers.dtype], exponent, numbers.size, numbers.tobytes())
        if record not in self.records:
            self.records.append(record)
        return self.records.index(record)

    def constant(self, constant: Constant | None) -> int:
        if constant is None:
            return NO_SLOT
        with np.errstate(over="ignore"):
            return self.array(constant.numbers.astype("<" + layout.ITEM_CODE[constant.kind]))


def _allocate(program: Program, slots: _Slots) -> dict[Register, int]:
    """Give each register a slot, reusing one of the same size as soon as its content is dead."""
    last_use = {operand: at for at, i in enumerate(program.instructions) for operand in (i.a, i.b)}
    kept = {program.input, *program.outputs.values()}
    places, free = {program.input: slots.register(program.input.size)}, list[Register]()
    for at, instruction in enumerate(program.instructions):
        operands = dict.fromkeys((instruction.a, instruction.b))
        dying = [x for x in operands if isinstance(x, Register) and last_use[x] == at and x not in kept]
        if dst := instruction.dst:
            usable = (dying if instruction.code in opcodes.IN_PLACE else []) + free
            dead = next((register for register in usable if register.size == dst.size), None)
            places[dst] = places[dead] if dead else slots.register(dst.size)
            free = [register for register in free + dying if register is not dead]
        else:
            free += dying
    return places


def assemble(program: Program, rounded: Mapping[Weights, Rounded], frame: Frame) -> bytes:
    slots = _Slots()
    places = _allocate(program, slots)

    def operand(x: Register | Constant | None) -> int:
        return places[x] if isinstance(x, Register) else slots.constant(x)

    operations = b""
    for i in program.instructions:
        if isinstance(i.b, Weights):
            b, c = (
                slots.array(rounded[i.b].integers, rounded[i.b].exponent),
                slots.array(rounded[i.b].row_scales),
            )
        else:
            b, c = operand(i.b), operand(i.c)
        operations += struct.pack(
            layout.OPERATION, i.code, i.mode, operand(i.dst), operand(i.a), b, c, operand(i.d), i.p, i.q
        )

    axis = frame.axis
    step = (axis[-1] - axis[0]) / max(1, len(axis) - 1)
    even = np.abs(axis[0] + step * np.arange(len(axis)) - axis).max() <= layout.AXIS_TOLERANCE / 10 * abs(
        step
    )
    description = dict(frame.description)
    if "features" in program.outputs:
        description["features"] = places[program.outputs["features"]]
    text = json.dumps(description, ensure_ascii=False, separators=(",", ":")).encode()
    if len(text) > layout.MAX_TEXT:
        raise InputError(f"the names in a table may take {layout.MAX_TEXT} bytes, and these take {len(text)}")
    named = (
        operand(program.outputs.get("t2")),
        operand(program.outputs.get("q")),
        operand(None if even else Constant(axis)),
        slots.array(np.frombuffer(text, np.uint8)),
        slots.array(frame.known_input, frame.known_exponent),
        operand(Constant(frame.known_answers)),
    )
    counts = (len(slots.records), len(program.instructions), len(frame.targets), len(axis))
    header = struct.pack(layout.HEADER, *counts, *named, frame.flags, axis[0], step if even else 0.0)
    targets = _padded(
        struct.pack(f"<{len(frame.targets)}H", *(places[program.outputs[t]] for t in frame.targets))
    )

    directory, arrays = b"", []
    offset = layout.HEADER_END + len(slots.records) * layout.SLOT_SIZE + len(operations) + len(targets)
    for kind, exponent, length, content in slots.records:
        directory += struct.pack(layout.SLOT, kind, exponent, length, offset if content else 0)
        arrays.append(_padded(content))
        offset += len(arrays[-1])
    if offset > layout.MAX_BYTES or max(counts[:2]) > layout.MAX_RECORDS:
        raise InputError(
            f"a table holds at most {layout.MAX_BYTES} bytes and {layout.MAX_RECORDS} operations or arrays; "
            f"this one needs {offset} and {max(counts[:2])}. Use fewer channels or targets"
        )
    body = b"".join([header, directory, operations, targets, *arrays])
    return struct.pack(layout.PREFIX, layout.MAGIC, layout.VERSION, offset, zlib.crc32(body)) + body


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % 4)
