"""What every engine does: bind each operation once, at load, and run the bound steps for each spectrum."""

import gc
import sys

from onprobe_edge.image import Image, Operation, TableError
from onprobe_shared import opcodes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Step = Callable[[], "int | None"]  # gives the flags that it raises

LARGEST = 3.4e38
feed: "Any" = None  # the service's watchdog, which is fed all through the loading of a table
ROOMY_BYTES = 80_000


def tidy() -> None:
    """Collect before allocating what will stay. Scattered among garbage, it would leave no large free block."""
    if sys.implementation.name != "cpython":
        gc.collect()
        if feed:
            feed()


def unload(package: str, name: str) -> None:
    """Give a board back the heap of a module that has done its work. It is imported again when needed."""
    if sys.implementation.name != "cpython" and package + "." + name in sys.modules:
        del sys.modules[package + "." + name]
        delattr(sys.modules[package], name)


def optional(name: str) -> "Any":
    try:
        return __import__("onprobe_edge.ops." + name, None, None, ["bind"])
    except ImportError:
        raise TableError("the table needs the operation %s, which is not installed here; deploy again" % name)


class Engine:
    """A subclass has one method for each name in `opcodes.CORE`, which turns an Operation into a Step,
    or into a list of them.
    """

    name = ""

    def __init__(self, image: Image) -> None:
        self.image = image
        self.values: "list[Any]" = [None] * image.slot_count
        tidy()
        self.prepare()
        self.steps: "list[Any]" = []
        # A collection takes a Pico as long as binding six operations, so only a full heap gets one for each.
        every = 1 if sys.implementation.name == "cpython" or gc.mem_free() < ROOMY_BYTES else 48  # type: ignore[attr-defined]
        for index in range(image.operation_count):
            if (index + 1) % every == 0:
                tidy()
            steps = self.bind(image.operation(index))
            self.steps += steps if isinstance(steps, list) else [steps]

    def prepare(self) -> None:
        """Allocate what the steps share."""

    def bind(self, operation: Operation) -> "Any":
        code = operation[0]
        if code < len(opcodes.CORE):
            return getattr(self, opcodes.NAMES[code])(operation)
        return optional(opcodes.NAMES[code]).bind(self, operation)

    def looped(self, operation: Operation, loop: "Callable[[Any, Any], None]") -> "Any":
        """The step in which `loop(x, out)` reads register `a` and fills `dst`, number by number.

        Both can be indexed, whatever their length. Where there is no result, it raises ArithmeticError.
        """
        raise NotImplementedError

    def shortcut(self, table: "Any", reading: "Any") -> "Any":
        """A faster stand-in for `Table.predict`, which makes a `reading` itself; or None."""

    def accept(self, numbers: "Any") -> None:
        """Make `numbers`, which stay untouched, the content of register 0."""
        raise NotImplementedError

    def scale(self, floats: "Any", factor: float) -> None:
        """Multiply a float32 array in place."""
        raise NotImplementedError

    def scalar(self, slot: int) -> float:
        raise NotImplementedError

    def triple(self, slot: int) -> "tuple[float, ...]":
        raise NotImplementedError

    def run(self, numbers: "Any") -> int:
        """Run the program and give its flags: all the doubts, or the first reason to stop."""
        raise NotImplementedError
