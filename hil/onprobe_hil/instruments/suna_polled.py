"""A SUNA in its polled mode."""

import time
from collections.abc import Callable

from onprobe_hil.instruments.answering import Answering

AWAKE_S, DISCHARGE_S = 10, 15


class PolledSuna(Answering):
    """`frame(number)` gives a frame's bytes, or None once the unit is to end. In each burst, number 0 is the
    dark frame, and the light ones count from 1.

    `commands` lists what it has understood. `abused` says that it was woken too soon after falling asleep.
    """

    def __init__(
        self, frame: Callable[[int], bytes | None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self.frame, self.clock = frame, clock
        self.commands: list[str] = []
        self.in_command_line = self.abused = False
        self._sleeps_s = -float("inf")

    def take(self) -> bytes | None:
        line, ending, rest = self.heard.partition(b"\r\n")
        if not ending:
            return None
        self.heard, now_s, command = rest, self.clock(), line.decode("latin-1")
        if self.in_command_line and command != "exit":
            return line + b"\r\nSUNA> "
        asleep_s, self._sleeps_s = now_s - self._sleeps_s, now_s + AWAKE_S
        self.abused |= 0 <= asleep_s < DISCHARGE_S
        if asleep_s >= 0 and not self.in_command_line:  # what wakes it is lost
            return b"\r\nCMD?"
        self.in_command_line = False
        self.commands += [command] * bool(command)
        if command == "Sleep":
            self._sleeps_s = now_s
            return line + ending
        verb, _, count = command.partition(" ")
        answer = line + ending
        for number in range(int(count) + 1) if verb == "Measure" and count.isdecimal() else ():
            if (frame := self.frame(number)) is None:
                self.ended = True
                return answer
            answer += frame
        return answer + b"CMD?"
