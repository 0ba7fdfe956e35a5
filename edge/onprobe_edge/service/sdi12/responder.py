"""The sensor's side of SDI-12 version 1.3, a character at a time.

On a Pico these methods run in a hard interrupt, so they allocate nothing and do little at once. The loop
prepares every text, and the two sides share only attributes that one of them writes and the other reads.
"""

from onprobe_edge.instruments import ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # How many values; all of them as one text; and the same in the pages that follow aM!.
    Group = tuple[Any, ...]

BREAK, GARBLED = 0, 0x7F  # a UART reads a break as a zero
LONGEST_COMMAND = 4  # aMC1, without its !
SLEEP_MS = 100
NO_VALUES = (0, b"")
_LF, _CR, _END, _ZERO, _ANYONE = 10, 13, 33, 48, 63
_A, _C, _D, _I, _M, _R, _V = 65, 67, 68, 73, 77, 82, 86


def parity(byte: int) -> int:
    return 0x6996 >> ((byte ^ byte >> 4) & 15) & 1


def to_wire(character: int) -> int:
    """Seven bits with even parity are eight without any, which every UART can do."""
    return character | parity(character) << 7


def from_wire(byte: int) -> int:
    return GARBLED if parity(byte) else byte & 0x7F


def is_address(character: int) -> bool:
    return 48 <= character <= 57 or 65 <= character <= 90 or 97 <= character <= 122


class Responder:
    """Give it each character with `hear`, call `rest` when the line is free, and send what `next` gives."""

    def __init__(self, address: int, identity: bytes, lease_ms: int) -> None:
        # The loop writes these. `latest` counts only for `lease_ms` after `alive_ms`; then `nothing` does.
        self.latest: "tuple[Group, ...]" = ()
        self.nothing: "tuple[Group, ...]" = ()
        self.fresh: "tuple[Group, ...]" = ()  # the result of measurement number `finished`
        self.wait_s = self.alive_ms = self.finished = 0
        # The loop reads these.
        self.address = address
        self.asked = self.asked_ms = self.promised_s = 0
        self.foreign = False  # the recorder talks to another sensor, and owes this one a break
        self._identity, self._lease_ms = identity, lease_ms
        self._command, self._length, self._ended, self._heard_ms = bytearray(LONGEST_COMMAND), 0, False, 0
        self._data: "Group" = NO_VALUES
        self._measuring = self._concurrent = self._checked = False
        self._group, self._promise = 0, bytearray(5)
        self._text: "Any" = b""
        self._at, self._size, self._crc = 5, 0, -1

    def hear(self, character: int, now_ms: int) -> None:
        """Replies, and the echo of its own, hold no ! and end in LF, so they never pass for a command."""
        if not 0 <= ticks_diff(now_ms, self._heard_ms) < SLEEP_MS:
            self._length, self._ended = 0, False
        self._heard_ms = now_ms
        if character in (BREAK, _END) and not self._concurrent:
            self._collect()
            self._measuring = False
        if character in (_CR, _LF):
            self._length = self._length if self._ended else 0
            return
        if self._ended or character == BREAK:
            self._length, self._ended = 0, False
        if character == BREAK:
            self.foreign = False
        elif character == _END:
            self._ended = True
        elif self._length <= LONGEST_COMMAND:
            if self._length < LONGEST_COMMAND:
                self._command[self._length] = character
            if not self._length:
                self.foreign = character != self.address and character != _ANYONE
            self._length += 1

    def rest(self, now_ms: int) -> None:
        """Answer the last thing heard, if that was a command for this sensor; or else ask for service."""
        if self._ended:
            length, self._length, self._ended = self._length, 0, False
            if 0 < length <= LONGEST_COMMAND and not self.foreign:
                self._collect()
                self._obey(length, now_ms)
        else:
            self.announce(now_ms)

    def announce(self, now_ms: int) -> None:
        """Send the service request, if a result has come while the recorder still waits for it."""
        waited_for = self._at > self._size + 4 and not self._concurrent and self._collect()
        if waited_for and ticks_diff(now_ms, self.asked_ms) < 1000 * self.promised_s:
            self._reply(b"", 0, False)

    def next(self) -> int:
        """The reply's next character, or 0 if there is none."""
        at, beyond = self._at, self._at - self._size
        if beyond > 4:
            return 0
        if beyond == 0 and self._crc < 0:
            at, beyond = at + 3, 3
        self._at = at + 1
        if beyond >= 3:
            return _CR if beyond == 3 else _LF
        if beyond >= 0:
            return 0x40 | self._crc >> 12 - 6 * beyond & 0x3F
        character: int = self._text[at] if at >= 0 else self.address
        if self._crc >= 0:  # the eight steps of the polynomial 0xA001, at once
            low = (self._crc ^ character) & 0xFF
            self._crc = self._crc >> 8 ^ low << 6 ^ low << 7 ^ 0xC001 * parity(low)
        return character

    def _obey(self, length: int, now_ms: int) -> None:
        command = self._command
        verb, last = command[1], command[length - 1]
        checked = length > 2 and command[2] == _C
        numbered = length - checked == 3 and _ZERO <= last <= _ZERO + 9
        number = last - _ZERO if numbered else 0
        if length == 1:
            self._reply(b"", 0, False)
            return  # a recorder that only checks who is there leaves a measurement running
        if command[0] == _ANYONE and verb != _I:  # ?I! is not in the standard, but people use it
            return
        if verb in (_M, _C) and (number or length - checked == 2):
            self._measure(number, verb == _C, checked, now_ms)
            return
        if verb == _D and numbered and not checked:
            page = number + 2 if not self._concurrent else 9 if number else 1
            text = self._data[page] if page < len(self._data) else b""
            self._reply(text, len(text), self._checked)
        elif verb == _R and numbered:
            text = _group(self._current(now_ms), number)[1]
            self._reply(text, len(text), checked)
        elif verb == _I and length == 2:
            self._reply(self._identity, len(self._identity), False)
        elif verb == _V and length == 2:
            self._concurrent = self._checked = False
            self._data = _group(self._current(now_ms), 0)
            self._make_promise(0, self._data[0])
        elif verb == _A and length == 3:
            self.address = last if is_address(last) else self.address
            self._reply(b"", 0, False)
        else:
            return
        self._measuring = False

    def _measure(self, number: int, concurrent: bool, checked: bool, now_ms: int) -> None:
        group = _group(self._current(now_ms), number)
        self._group, self._concurrent, self._checked = number, concurrent, checked
        self._measuring = bool(self.wait_s and group[0])
        self._data = NO_VALUES if self._measuring else group
        if self._measuring:
            self.asked_ms, self.promised_s = now_ms, self.wait_s
            self.asked = self.asked % 1000000 + 1
        self._make_promise(self.wait_s if self._measuring else 0, group[0])

    def _collect(self) -> bool:
        if not self._measuring or self.finished != self.asked:
            return False
        self._measuring, self._data = False, _group(self.fresh, self._group)
        return True

    def _current(self, now_ms: int) -> "tuple[Group, ...]":
        return self.latest if abs(ticks_diff(now_ms, self.alive_ms)) < self._lease_ms else self.nothing

    def _make_promise(self, wait_s: int, count: int) -> None:
        text = self._promise
        text[0], text[1], text[2] = _ZERO + wait_s // 100, _ZERO + wait_s // 10 % 10, _ZERO + wait_s % 10
        text[3] = _ZERO
        text[3 + self._concurrent] = _ZERO + count
        self._reply(text, 4 + self._concurrent, False)

    def _reply(self, text: "Any", size: int, checked: bool) -> None:
        self._text, self._size, self._at = text, size, -1  # four at once would allocate a tuple
        self._crc = 0 if checked else -1


def _group(groups: "tuple[Group, ...]", number: int) -> "Group":
    return groups[number] if number < len(groups) else NO_VALUES
