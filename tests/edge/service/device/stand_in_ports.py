"""A board of one of MicroPython's ports, on the unix port and on a simulated clock, from power-on to Ctrl-C.

The signatures and the limits are those of each port's machine_uart.c, machine_wdt.c and mpconfigport.h.
"""

import gc
import os
import sys
import time

import stand_in_machine as machine
import vfs

EVERYWHERE = "baudrate bits parity stop timeout timeout_char rxbuf "
# The UARTs' numbers, their arguments, and the bytes that they hold while interrupts are masked.
PORTS = {
    "rp2": ((0, 1), EVERYWHERE + "txbuf tx rx cts rts invert flow", 32),
    "esp32": ((1, 2), EVERYWHERE + "txbuf tx rx cts rts invert flow", 128),
    "samd": (range(6), EVERYWHERE + "txbuf tx rx cts rts", 2),
    "mimxrt": (range(1, 8), EVERYWHERE + "txbuf invert flow", 4),
    "pyboard": ((1, 2, 3, 4, 6), EVERYWHERE + "read_buf_len flow", 1),
}
BLOCK, ERASE_US, PAGE_US, CALL_US = 4096, 45000, 400, 20


class World:
    platform = uart = None
    now_us = end_us = fed_us = unfed_us = watchdog_ms = wakings = allocated = 0
    printed = ""


class Changed:
    """A module with some names replaced, and those that are None taken away."""

    def __init__(self, module, **names):
        self._module, self._names = module, names

    def __getattr__(self, name):
        found = self._names[name] if name in self._names else getattr(self._module, name)
        if found is None:
            raise AttributeError(name)
        setattr(self, name, found)
        return found


def wait_us(duration_us, deaf=False):
    World.now_us += duration_us
    if World.uart:
        World.uart.receive(PORTS[World.platform][2] if deaf else 1 << 20)


class UART:
    """It receives the lines of the file `frames`, one in each `period_us` or else back to back, from 0.5 s on."""

    period_us = 0

    def __init__(self, number, **given):
        numbers, arguments, _ = PORTS[World.platform]
        if number not in numbers:
            raise ValueError("UART(%d) doesn't exist" % number)
        if set(given) - set(arguments.split()):
            raise TypeError("extra keyword arguments given")
        pins = [given[pin].name for pin in ("tx", "rx") if pin in given]
        if World.platform == "samd" and len(pins) < 2:
            raise ValueError("invalid or missing rx/tx")
        if World.platform == "esp32" and set(pins or (9, 10)) & set(range(6, 12)):
            raise SystemExit("the flash has lost its pins")
        with open("/frames", "rb") as file:
            self._frames = file.readlines()
        self._room, self._byte_us = given["rxbuf"], 10_000_000 // given["baudrate"]
        self._held, self._begins_us, self._place, self.sent = b"", 500_000, 0, 0
        World.uart = self

    def receive(self, most):
        came = b""
        while self._frames and World.now_us > self._begins_us:
            frame = self._frames[self.sent % len(self._frames)]
            place = min(len(frame), (World.now_us - self._begins_us) // self._byte_us)
            came, self._place = came + frame[self._place : place], place
            if place < len(frame):
                break
            self._begins_us += max(self.period_us, place * self._byte_us)
            self._place, self.sent = 0, self.sent + 1
        if came:
            self._held = (self._held + came[:most])[: self._room]

    def any(self):
        wait_us(CALL_US)
        return len(self._held)

    def read(self, most):
        data, self._held = self._held[:most], self._held[most:]
        return data or None

    def readinto(self, buffer):
        data = self.read(len(buffer)) or b""
        buffer[: len(data)] = data
        return len(data) or None

    def deinit(self):
        machine.note("deinit")


class WDT:
    def __init__(self, timeout):
        if World.platform == "rp2" and timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        World.watchdog_ms = min(16384, 1 << len(bin(timeout)) - 3) if World.platform == "samd" else timeout

    def feed(self):
        World.unfed_us, World.fed_us = max(World.unfed_us, World.now_us - World.fed_us), World.now_us


class Poll:
    """Only the loop sleeps here. It is interrupted at the end, and what it allocates meanwhile is counted."""

    def __init__(self):
        self._listens, self._used = False, None

    def register(self, stream, events):
        self._listens = events if stream is World.uart else self._listens

    def ipoll(self, most_ms):
        if most_ms and World.now_us > World.end_us:
            raise KeyboardInterrupt
        if most_ms and World.now_us > World.end_us // 2:
            World.wakings, used = World.wakings + 1, gc.mem_alloc()
            World.allocated, self._used = World.allocated + abs(used - (self._used or used)), used
        while most_ms and not (self._listens and World.uart.any()):
            most_ms -= 1
            wait_us(1000)
        return ()


class Flash:
    def __init__(self):
        self._cells = bytearray(64 * BLOCK)

    def readblocks(self, block, buffer, offset=0):
        buffer[:] = memoryview(self._cells)[block * BLOCK + offset :][: len(buffer)]

    def writeblocks(self, block, buffer, offset=0):
        self._cells[block * BLOCK + offset : block * BLOCK + offset + len(buffer)] = buffer
        wait_us(PAGE_US * len(buffer) // 256, deaf=True)

    def ioctl(self, operation, block):
        if operation == 6:
            self._cells[block * BLOCK : (block + 1) * BLOCK] = b"\xff" * BLOCK
            wait_us(ERASE_US, deaf=True)
        return {4: 64, 5: BLOCK}.get(operation, 0)


class Printer:
    def write(self, text):
        World.printed += text


def refuse():
    raise SystemExit("the board has reset itself")


def life(platform, seconds, period_s=0, careless=False, predict_s=0, collect_s=0):
    """`careless` hides the writes from the service. A prediction and a collection take the given times."""
    home, flash, held = os.getcwd(), Flash(), {}
    for name in ("probe.json", "table.opt", "frames"):
        with open(name, "rb") as file:
            held[name] = file.read()
    vfs.VfsLfs2.mkfs(flash, progsize=256)
    vfs.umount("/")
    vfs.mount(vfs.VfsPosix(), "/host")
    vfs.mount(vfs.VfsLfs2(flash, progsize=256, mtime=False), "/")
    sys.path.insert(0, "/host" + home)
    os.chdir("/")
    for name, data in held.items():
        with open(name, "wb") as file:
            file.write(data)

    World.platform, World.now_us, World.end_us = platform, 0, int(1e6 * seconds)
    UART.period_us = int(1e6 * period_s)
    machine.UART, machine.WDT, machine.reset, machine.soft_reset = UART, WDT, refuse, refuse
    changed = {
        "sys": Changed(sys, platform=platform, stdout=Printer()),
        "gc": Changed(
            gc,
            collect=lambda: wait_us(int(1e6 * collect_s)),
            threshold=None if platform == "samd" else gc.threshold,
        ),
        "select": Changed(None, poll=Poll, POLLIN=1, POLLOUT=4),
        "time": Changed(
            time,
            ticks_us=lambda: World.now_us,
            ticks_ms=lambda: World.now_us // 1000,
            sleep_ms=lambda duration_ms: wait_us(1000 * duration_ms),
            sleep=lambda duration_s: None,
        ),
    }
    sys.modules.update(changed)
    from onprobe_edge.service import Service, board, files

    if careless:
        files.writing = lambda write, *arguments: write(*arguments)
    judge, services = Service.judge, []
    Service.judge = lambda service, frame: (
        services.append(service),
        wait_us(int(1e6 * predict_s)),
        judge(service, frame),
    )[2]
    board.complain = lambda text: Printer().write("# %s\n" % text)
    try:
        board.main()
    except KeyboardInterrupt:
        pass
    for name in changed:
        del sys.modules[name]
    vfs.umount("/")
    vfs.umount("/host")
    vfs.mount(vfs.VfsPosix(), "/")
    found = {
        name: getattr(World, name) for name in ("printed", "watchdog_ms", "unfed_us", "wakings", "allocated")
    }
    found.update(
        machine.events, sent=World.uart and World.uart.sent, lost=services and services[0].lost_frames
    )
    return found
