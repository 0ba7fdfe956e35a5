"""The SDI-12 wire on an RP2040 or RP2350, where a reply must not wait for the loop.

Two PIO state machines keep the bits' timing, and a hard interrupt answers, also in the middle of a prediction
or a garbage collection. Only erasing flash holds interrupts off, so each erasure waits for a safe moment.
"""

import os

import machine
import rp2
import vfs

from onprobe_edge.instruments import sleep_ms, ticks_diff, ticks_ms
from onprobe_edge.service.sdi12.pio_programs import CYCLES_A_BIT, receive, send
from onprobe_edge.service.sdi12.responder import BREAK, GARBLED, from_wire, to_wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service.sdi12.responder import Responder

BAUD = 1200
FIFO_WORDS = 8
FREE = 0x3FF
ASLEEP_MS = 100  # from the start of the last character; after 87 ms of silence a recorder must send a break
LONGEST_WAIT_MS = 1000  # a noisy wire must not stop the log
ERASE = 6
PIO0_IRQ_FORCE = 0x50200034
PRIORITIES_4_TO_7 = 0xE000E404  # of the RP2040's interrupts; PIO0 has number 7


class Line:
    def __init__(self, responder: "Responder", port: "dict[str, Any]", system: "Any") -> None:
        self._responder, self._active_ms, self._sent_all = responder, ticks_ms(), True
        tx = port.get("tx", 4 * port["name"])  # by default, the pins of the UART that is named
        self._rx = machine.Pin(port.get("rx", 4 * port["name"] + 1), machine.Pin.IN, machine.Pin.PULL_UP)
        pins = {"out_base": machine.Pin(tx)}
        if "de" in port:
            pins["set_base"] = machine.Pin(port["de"])
        frequency = CYCLES_A_BIT * BAUD
        self._block = rp2.PIO(0)
        self._block.remove_program()  # of an earlier start in the same heap
        pio = rp2.PIO
        program = rp2.asm_pio(in_shiftdir=pio.SHIFT_RIGHT, fifo_join=pio.JOIN_RX)(receive)
        self._receiver = rp2.StateMachine(0, program, frequency, in_base=self._rx, jmp_pin=self._rx)
        program = rp2.asm_pio(
            out_init=pio.OUT_HIGH, set_init=pio.OUT_LOW, out_shiftdir=pio.SHIFT_RIGHT, fifo_join=pio.JOIN_TX
        )(send)
        self._sender = rp2.StateMachine(1, program, frequency, **pins)
        if "RP2040" in os.uname().machine:  # the instrument's UART may interrupt this interrupt
            machine.mem32[PRIORITIES_4_TO_7] |= 0xC0000000
        self._handler = self._serve
        self.nudge()
        self._receiver.active(1)
        self._sender.active(1)
        folder, files = os.getcwd(), vfs.VfsLfs2(PatientFlash(self, system.feed), progsize=256)
        vfs.umount("/")
        vfs.mount(files, "/")
        os.chdir(folder)

    def poll(self) -> None:
        """The interrupt does everything."""

    def nudge(self) -> None:
        """A result is ready. The handler is set each time, since a Ctrl-C that lands in it removes it."""
        self._block.irq(self._handler, rp2.PIO.IRQ_SM0 | rp2.PIO.IRQ_SM1, hard=True)
        machine.mem32[PIO0_IRQ_FORCE] = 1

    def close(self) -> None:
        """A reply that has begun is cut short, and the state machine lets go of the wire."""
        self._block.irq(None)
        self._receiver.active(0)

    def can_stall(self, waited_ms: int) -> bool:
        """Whether 45 ms without interrupts, from now, can make no reply late and leave no gap in one.

        A break, its pause and the shortest command take 37 ms, and the reply may begin 15 ms after that.
        """
        if self._sender.tx_fifo():  # the next command cannot end until two characters after these
            return bool(self._sender.tx_fifo() >= (2 if self._sent_all else FIFO_WORDS - 1))
        quiet_ms = abs(ticks_diff(ticks_ms(), self._active_ms))
        if not self._rx():  # a break may have begun, unless the wire is stuck so
            return min(quiet_ms, waited_ms) >= 2 * ASLEEP_MS
        return self._responder.foreign or quiet_ms >= ASLEEP_MS

    def _serve(self, _: "Any") -> None:
        responder, sender, now_ms = self._responder, self._sender, ticks_ms()
        self._active_ms = now_ms
        while self._receiver.rx_fifo():
            word = self._receiver.get(None, 22)
            if word != FREE:
                stopped = word >> 9
                responder.hear(from_wire(word >> 1 & 0xFF) if stopped else GARBLED if word else BREAK, now_ms)
            elif not self._receiver.rx_fifo():
                responder.rest(now_ms)
        responder.announce(now_ms)
        while sender.tx_fifo() < FIFO_WORDS:
            character = responder.next()
            if not character:
                break
            sender.put(0x200 | to_wire(character) << 1)  # with its start bit and stop bit
            self._sent_all = character == 10


class PatientFlash:
    """The board's flash, as a block device whose erasures keep out of an exchange."""

    def __init__(self, line: Line, feed: "Any") -> None:
        self._line, self._feed, self._flash = line, feed, rp2.Flash()
        self.readblocks, self.writeblocks = self._flash.readblocks, self._flash.writeblocks

    def ioctl(self, operation: int, argument: int) -> "Any":
        for waited_ms in range(LONGEST_WAIT_MS if operation == ERASE else 0):
            if self._line.can_stall(waited_ms):
                break
            self._feed()
            sleep_ms(1)
        return self._flash.ioctl(operation, argument)
