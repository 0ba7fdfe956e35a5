"""The virtual Pico as a Board, driven through its raw REPL, and the UART that carries a stand-in's bytes to it."""

from collections.abc import Callable
from pathlib import PurePosixPath

from onprobe_hil.board import Board
from onprobe_hil.errors import BoardError, BoardTimeout
from onprobe_hil.pico.virtual_pico import CONSOLE, VirtualPico
from onprobe_hil.stand_in import Link, StandIn

START_S = 5.0
SLICE_S = 0.02
UART, AHEAD_BYTES = 1, 4096
_UNMOUNT = "__import__('vfs').umount('/')"
_MOUNT = (
    "(lambda vfs: vfs.mount(vfs.VfsLfs2(__import__('rp2').Flash(), progsize=256), '/'))(__import__('vfs'))"
)


class PicoBoard(Board):
    """Its timeouts count emulated seconds. `pico` is the emulator, and `attend` is called as its time passes."""

    def __init__(self) -> None:
        self.pico = VirtualPico()
        self.attend: Callable[[], None] | None = None
        self._in_step = True
        try:
            self.pico.run(START_S, until=["usb", "halt"])
            self._exchange(b"\x01", lambda heard: heard.endswith(b"to exit\r\n>"), START_S)
        except BaseException:
            self.close()
            raise

    @property
    def description(self) -> str:
        facts = self.facts
        return f"{facts.interpreter} rp2 firmware on an emulator of the Pico, {facts.engine} engine (virtual board)"

    def clock(self) -> float:
        return self.pico.time_s

    def cost(self) -> str:
        used = self.pico.usage()
        heap = self.run("(lambda gc: (gc.collect(), print(gc.mem_alloc(), gc.mem_free())))(__import__('gc'))")
        taken_kb, free_kb = (int(count) // 1024 for count in heap.split())
        return (
            f"Emulated time: {used.time_s:.2f} s with the start, and the processor was busy for {used.busy_s:.2f} s. "
            f"Heap: {taken_kb} KB in use, {free_kb} KB free. These are an emulator's figures, not a board's."
        )

    def install(self, files: dict[str, bytes]) -> None:
        """Straight into the flash, which takes no emulated time. No file may be open on the board."""
        self.run(_UNMOUNT)
        try:
            self.pico.store(files)
        except OSError as error:
            raise BoardError(str(error)) from None
        finally:
            self.run(_MOUNT)

    def close(self) -> None:
        self.pico.close()

    def _put(self, path: PurePosixPath, data: bytes) -> None:
        self.install({str(path): data})

    def _run(self, code: str, timeout_s: float) -> tuple[bytes, bytes]:
        request = (code or "pass").encode() + b"\x04"
        reply = self._exchange(
            request, lambda heard: heard.endswith(b"\x04>") and heard.count(4) > 1, timeout_s
        )
        printed, _, traceback = reply.removeprefix(b"OK")[:-2].rpartition(b"\x04")
        return printed, traceback

    def _exchange(self, request: bytes, is_whole: Callable[[bytearray], bool], timeout_s: float) -> bytes:
        if not self._in_step:
            raise BoardError("the board has stopped; open it afresh")
        pico, heard, deadline_s = self.pico, bytearray(), self.pico.time_s + timeout_s
        self._in_step = False
        pico.send(CONSOLE, request)
        while not is_whole(heard):
            if pico.time_s >= deadline_s:
                raise BoardTimeout(f"the board did not finish within {timeout_s:g} s of emulated time")
            if self.attend:
                self.attend()
            seen = len(pico.events)
            pico.run(SLICE_S, until=[CONSOLE, "halt", "reset"])
            heard += pico.take(CONSOLE)
            for event in pico.events[seen:]:
                if event.kind == "halt":
                    raise BoardError(f"the emulated processor stopped with {event.source}")
                if event.kind == "reset":
                    raise BoardError(f"the emulated board was reset by its {event.source}")
        self._in_step = True
        return bytes(heard)


class Uart(Link):
    """At the driver's baud rate. As on every other board, the stand-in waits while a spectrum is worked on."""

    def __init__(self, board: PicoBoard, stand_in: StandIn) -> None:
        self._board, self._stand_in, self._spent = board, stand_in, False
        self.stream = f"ports.Uart({UART}, Driver.BAUD)"

    def start(self) -> None:
        self._board.attend = self._carry

    def is_drained(self) -> bool:
        return not self._board.pico.unsent[UART]

    def end_if_spent(self) -> None:
        if self._spent and self.is_drained():
            self._board.run("stream.close()")

    def close(self) -> None:
        self._board.attend = None

    def _carry(self) -> None:
        pico = self._board.pico
        if command := pico.take(UART):
            self._stand_in.write(command)
        if not self._spent and pico.unsent[UART] < AHEAD_BYTES:
            data = self._stand_in.read(AHEAD_BYTES)
            self._spent, self.sent = data == b"", self.sent + len(data or b"")
            pico.send(UART, data or b"", patient=True)
