"""A SUNA in its polled mode: wake it, ask for a burst, drop the frames of a cold lamp, and check the rest."""

from onprobe_edge.instruments import suna, suna_checked, ticks_diff, ticks_ms
from onprobe_edge.instruments._asking import hears
from onprobe_shared.flags import BAD_FRAME, UNIT_FAULT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge.instruments import Frame

READY, COMMAND_LINE = b"CMD?", b"SUNA>"
WAKE, EXIT, MEASURE, SLEEP = b"", b"exit", b"Measure %d", b"Sleep"
SETTLE_MS = 100  # a prompt may come twice, and must be answered once
WAKING_MS, MEASURING_MS = 4000, 60000
# It must not be woken within 15 s of falling asleep: at once when told to, and else after 10 s.
TOLD_MS, BY_ITSELF_MS = (0, 16000), (8000, 27000)


class Driver(suna_checked.Driver):
    ASKS = True
    SETTINGS = (("warm_frames", int),) + suna_checked.Driver.SETTINGS
    patience_ms = 90000

    def __init__(self, *arguments: "Any", warm_frames: int = 9, **settings: "Any") -> None:
        """NEON drops the first nine light frames after a dark one."""
        super().__init__(*arguments, **settings)
        if warm_frames > 100:
            raise ValueError("at most 100 frames can warm the lamp, not %d" % warm_frames)
        self._warm_frames, self._wanted = warm_frames, 0
        self._left_ms = 0
        self._dozing_ms = (0, 0)  # from and to, after `_left_ms`
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._plan = WAKE, 0  # what to send, after how long a silence
        self._lights = 0  # since the lamp was last off
        self._owed = self._bursting = False  # no frame has gone out since the prompt; some have come

    def wake(self, frames: int) -> None:
        self._wanted, self._plan = frames, (WAKE, 0)

    def sleep(self) -> None:
        self.write(SLEEP + b"\r\n")
        self._left_ms, self._dozing_ms = ticks_ms(), TOLD_MS

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        while True:
            tag = self._tag(0, self.filled)
            prompt, at = self._prompt(self.filled if tag < 0 else tag)
            if prompt:
                self.drop(at + len(prompt))
                failed, dark = self._owed and self._bursting, not self._lights
                self._plan = MEASURE if prompt == READY else EXIT, SETTLE_MS
                self._lights, self._owed, self._bursting = 0, True, False
                if failed:
                    frame.problem = "the lamp is off; it may be too hot" if dark else "a burst was too short"
                    return self._leave(UNIT_FAULT if dark else BAD_FRAME)
            elif tag < 0:
                self.drop(self.filled - suna.TAG_BYTES + 1)
                yield from self.more()
            else:
                self._plan, self._bursting = (WAKE, MEASURING_MS), True
                if self.window[tag + 4] == ord("D"):
                    self.drop(tag + suna.TAG_BYTES)
                    self._lights = 0
                    continue
                flags = yield from super().decode(frame)
                self._lights += 1
                if self._lights > self._warm_frames:
                    self._owed = False
                    return self._leave(flags)
                frame.problem, frame.doubts, self._begun = "", 0, False

    def more(self) -> "Generator[None, None, None]":
        """All that is sent is sent from here, into a silence."""
        while not (yield from hears(self, self._plan[1])):
            if self._dozing_ms[0] <= ticks_diff(ticks_ms(), self._left_ms) < self._dozing_ms[1]:
                self._plan = self._plan[0], SETTLE_MS
                continue
            command = self._plan[0]
            self._plan, self._dozing_ms = (WAKE, MEASURING_MS if command == MEASURE else WAKING_MS), (0, 0)
            if command == MEASURE:
                command %= self._warm_frames + (self._wanted or (self.averager.scans if self.averager else 1))
            self.write(command + b"\r\n")
        yield from super().more()

    def _leave(self, flags: int) -> int:
        self._left_ms, self._dozing_ms = ticks_ms(), BY_ITSELF_MS
        return flags

    def _prompt(self, end: int) -> "tuple[bytes, int]":
        """The first one before `end`, and its place."""
        found = b""
        for prompt in (READY, COMMAND_LINE):
            at = self.window.find(prompt, 0, end)
            if at >= 0:
                found, end = prompt, at
        return found, end

    def _end(self, size: int) -> "Generator[None, None, int]":
        """A line that was cut must not swallow the prompt."""
        end = yield from super()._end(size)
        return end if size else self._prompt(end)[1]
