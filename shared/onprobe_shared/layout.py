"""The bytes of a table. docs/reference/table-format.md is the specification."""

MAGIC = b"\x89OPT"
VERSION = 1

PREFIX = "<4sIII"  # magic, version, size, CRC-32 of all that follows
PREFIX_SIZE = 16
# Counts of slots, operations, targets and channels; slots of T², Q, the axis, the description, the known
# input and the known answers; flags of every reading; start and step of an even axis.
HEADER = "<10HIdd"
HEADER_END = 56
SLOT = "<BxhII"  # kind, exponent, length, offset
SLOT_SIZE = 12
OPERATION = "<BB5Hff"  # code, mode, dst, a, b, c, d, p, q
OPERATION_SIZE = 20
NO_SLOT = 0xFFFF

REGISTER, FLOAT32, INT8, INT16, INT32, INDEX, TEXT = range(7)
ITEM_CODE = " fbhiHB"
ITEM_SIZE = (0, 4, 1, 2, 4, 2, 1)

MAX_BYTES = 1 << 24
MAX_LENGTH = 16384  # of a register; it also bounds the integer kernels' accumulators
MAX_REGISTER_FLOATS = 1 << 18
MAX_RECORDS = 1024  # slots, and operations
MAX_TEXT = 8192
MAX_EXPONENT = 120

AXIS_TOLERANCE = 0.01  # of the distance to the neighbouring channel
