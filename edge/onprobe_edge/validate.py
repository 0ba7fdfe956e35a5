"""Prove that a table's program stays inside its arrays. The integer kernels check no bounds themselves."""

from onprobe_edge import engine
from onprobe_edge.image import Image, Operation, TableError, require
from onprobe_shared import flags, layout
from onprobe_shared import opcodes as op
from onprobe_shared.layout import FLOAT32, INDEX, INT8, INT16, INT32, NO_SLOT, REGISTER

WEIGHTS = (INT8, INT16, INT32)
MODES = {op.FUNCTION: len(op.FUNCTIONS), op.REDUCE: len(op.REDUCTIONS), op.CHECK: flags.BITS}


class Validator:
    def __init__(self, image: Image) -> None:
        self.image = image
        self.written = {0}

    def size(self, index: int, *kinds: int) -> int:
        """The length of an operand, which must be of one of `kinds` and hold something by now."""
        length = self.image.length(index)
        kind = self.image.data[layout.HEADER_END + index * layout.SLOT_SIZE]
        if kind not in kinds or (kind == REGISTER and index not in self.written):
            require(False, "an operand has the wrong type")
        return length

    def optional(self, index: int, length: int, kind: int = FLOAT32) -> bool:
        return index == NO_SLOT or self.size(index, kind) == length

    def program(self) -> None:
        image, size = self.image, self.size
        inputs = size(0, REGISTER)
        require(
            0 < image.channels == inputs - len(image.description["extras"]), "its input has the wrong length"
        )
        for operation in image.operations():
            if not self.fits(operation):
                require(False, "the operands of %s do not fit" % op.NAMES[operation.code])
            self.written.add(operation.dst)
        require(
            all(size(target, REGISTER) == 3 for target in image.targets)
            and (image.t2 == NO_SLOT) == (image.q == NO_SLOT)
            and self.optional(image.t2, 1, REGISTER)
            and self.optional(image.q, 1, REGISTER)
            and self.optional(image.axis, image.channels)
            and size(image.known_input, FLOAT32, INT16) == inputs
            and size(image.known_answers, FLOAT32) == 2 * (len(image.targets) + 2 * (image.q != NO_SLOT))
            and not image.flags & flags.UNUSABLE
            and not image.flags >> flags.BITS,
            "its outputs do not fit",
        )

    def fits(self, operation: Operation) -> bool:
        code, mode, dst, a, b, c, d, _, _ = operation
        size, optional = self.size, self.optional
        if code >= len(op.NAMES) or (mode and code < len(op.CORE) and mode >= MODES.get(code, 1)):
            raise TableError(
                "the table needs operation %d.%d, which this runtime lacks; update it" % (code, mode)
            )
        if code in (op.CHECK, op.SCREEN):
            return size(a, REGISTER) > (code == op.SCREEN) and dst == NO_SLOT
        out = self.image.length(dst)
        if self.image.kind(dst) != REGISTER or not dst or (dst in (a, b) and code not in op.IN_PLACE):
            return False
        if code == op.JOIN:
            return bool(size(a, REGISTER, FLOAT32) + size(b, REGISTER, FLOAT32) == out)
        if op.ADD <= code <= op.DIVIDE:
            return size(a, REGISTER, FLOAT32) == out and size(b, REGISTER, FLOAT32) in (1, out)
        length = size(a, REGISTER)
        if code >= len(op.CORE):
            return bool(engine.optional(op.NAMES[code]).fits(self, operation))
        if code in (op.FUNCTION, op.CLIP):
            return bool(length == out)
        if length == 1:  # engines keep a register of one number as a scalar
            return False
        if code == op.REDUCE:
            return bool(out == 1)
        if code == op.TAKE:
            if size(b, INDEX) % 2 or size(b, INDEX) > 2 * out:
                return False
            runs = self.image.copy(b)
            for at in range(0, len(runs), 2):
                if not runs[at + 1] or runs[at] + runs[at + 1] > length:
                    return False
                out -= runs[at + 1]
            return out == 0
        weights = size(b, *WEIGHTS)
        if code == op.MATRIX:
            return weights == out * length and optional(c, out) and optional(d, out)
        if out == 1:
            return False
        if code == op.EXPAND:
            return weights == out * length and optional(c, length) and d == NO_SLOT
        if code == op.KERNEL:
            return weights == length - out + 1 and c == d == NO_SLOT
        width = weights // out
        return (
            0 < weights == width * out <= layout.MAX_BYTES
            and c == NO_SLOT
            and size(d, INDEX) == out
            and max(self.image.copy(d)) + width <= length
        )
