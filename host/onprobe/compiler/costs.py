"""What a table costs on a probe, read from its bytes."""

from dataclasses import dataclass

from onprobe.graph import ops
from onprobe_edge.image import Image, Operation
from onprobe_shared import layout
from onprobe_shared import opcodes as op

# Heap on a 32-bit board, from gc.mem_alloc() on an emulated Cortex-M3 and on the virtual Pico, rounded up.
RUNTIME_BYTES = 30_000
BYTES_AN_OPERATION = 300
TABLE_OVERHEAD = 3_000


@dataclass(frozen=True)
class Costs:
    """`ram` is the heap that the loaded table takes on stock MicroPython, without the runtime's own."""

    operations: int
    size: int
    ram: int
    multiplications: int

    def __str__(self) -> str:
        return (
            f"{self.size:,} bytes, {self.operations} operations, {self.multiplications:,} multiplications, "
            f"about {self.ram:,} bytes of RAM"
        )


def costs(data: bytes) -> Costs:
    image = Image(data)
    registers = [
        slot.length for slot in map(image.slot, range(image.slot_count)) if slot.kind == layout.REGISTER
    ]
    # A vector in integers, and a result in two words a number.
    results = [
        image.length(o.dst) for o in image.operations() if o.dst != layout.NO_SLOT and o.code > op.JOIN
    ]
    optional = any(o.code >= len(op.CORE) and o.a == 0 for o in image.operations())
    scratch = 4 * max(registers) + 8 * max(registers if optional else results, default=0)
    spectrum = 4 * registers[0]  # the caller's own copy
    ram = len(data) + 4 * sum(registers) + scratch + spectrum + BYTES_AN_OPERATION * image.operation_count
    work = sum(multiplications(image, operation) for operation in image.operations())
    return Costs(image.operation_count, len(data), ram + TABLE_OVERHEAD, work)


def multiplications(image: Image, operation: Operation) -> int:
    """Divisions count too. Logarithms and other functions do not."""
    code, mode, dst, a, b, c, *_ = operation
    if op.NAMES[code] in op.OPTIONAL:
        return int(ops.module(op.NAMES[code]).multiplications(image, operation))
    if code in (op.MATRIX, op.EXPAND, op.BAND):
        return image.length(b) + (0 if c == layout.NO_SLOT else image.length(c))
    if code == op.KERNEL:
        return image.length(b) * image.length(dst)
    if code == op.REDUCE:
        return 1 + (image.length(a) if op.REDUCTIONS[mode] == "sumsq" else 0)
    return image.length(dst) if code in (op.MULTIPLY, op.DIVIDE) else 0
