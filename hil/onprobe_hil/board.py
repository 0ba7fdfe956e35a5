"""What can be asked of any board."""

import ast
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import PurePosixPath

from onprobe_hil.errors import BoardError

TIMEOUT_S = 30.0

# By their number in `sys.implementation._mpy`.
ARCHITECTURES = (
    None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp",
    "xtensa", "xtensawin", "rv32imc", "rv64imc",
)  # fmt: skip

_FACTS = """
def _facts():
    import gc, sys
    try:
        ulab = __import__("ulab").__version__
    except ImportError:
        ulab = None
    gc.collect()
    it = sys.implementation
    free = gc.mem_free() if hasattr(gc, "mem_free") else None
    mpy = getattr(it, "_mpy", getattr(it, "mpy", 0))
    print(repr((it.name, tuple(it.version)[:2], sys.platform, getattr(it, "_machine", ""), mpy, ulab, free)))
_facts()
del _facts
"""


@dataclass(frozen=True)
class Facts:
    """What a board says of itself. `mpy` is `sys.implementation._mpy`, and `ulab` a version."""

    implementation: str
    version: tuple[int, int]
    platform: str
    machine: str
    mpy: int
    ulab: str | None
    free_bytes: int | None

    @property
    def interpreter(self) -> str:
        name = self.implementation.replace("python", "Python").replace("micro", "Micro").replace("cP", "CP")
        return f"{name} {self.version[0]}.{self.version[1]}"

    @property
    def mpy_version(self) -> str:
        return f"{self.mpy & 0xFF}.{self.mpy >> 8 & 3}"

    @property
    def architecture(self) -> str | None:
        """The processor that native code must be compiled for; None if the board takes none."""
        number = self.mpy >> 10 & 0xF
        return ARCHITECTURES[number] if number < len(ARCHITECTURES) else None

    @property
    def engine(self) -> str:
        """The engine that `onprobe_edge.load` chooses there."""
        if self.implementation == "cpython":
            return "numpy"
        return "ulab" if self.ulab else "viper" if self.architecture else "plain"


class Board(ABC):
    """An interpreter with a folder of its own. Names defined by one `run` are there for the next."""

    facts: Facts

    @property
    @abstractmethod
    def description(self) -> str:
        """What this board really is, for any report of a result."""

    def put(self, name: str, data: bytes) -> None:
        """Write a file in the board's working folder, making any folders that `name` includes."""
        path = PurePosixPath(name)
        if path.is_absolute() or ".." in path.parts or not path.parts:
            raise ValueError(f"{name!r} is not a file name within the board's folder")
        self._put(path, data)

    def run(self, code: str, timeout_s: float = TIMEOUT_S) -> str:
        """Run Python source and give what it printed.

        An exception there raises BoardError. After a BoardTimeout the board must be opened afresh.
        """
        printed, traceback = (
            part.decode(errors="replace").replace("\r\n", "\n") for part in self._run(code, timeout_s)
        )
        if traceback:
            raise BoardError("the board raised an exception:", traceback.strip())
        return printed

    def clock(self) -> float:
        """The seconds by which a recording is played to this board."""
        return time.monotonic()

    def cost(self) -> str:
        """The time and the heap that its work has taken so far, if it can tell."""
        return ""

    def identify(self) -> None:
        self.facts = Facts(*ast.literal_eval(self.run(_FACTS).splitlines()[-1]))

    def install(self, files: dict[str, bytes]) -> None:
        for name, data in files.items():
            self.put(name, data)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _put(self, path: PurePosixPath, data: bytes) -> None: ...

    @abstractmethod
    def _run(self, code: str, timeout_s: float) -> tuple[bytes, bytes]:
        """What the code printed, and the traceback if it raised."""
