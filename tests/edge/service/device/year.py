"""A SUNA every quarter hour, on a clock that skips the seconds in which the probe sleeps."""

import gc
import sys

from onprobe_edge.service import Service, read_config

START, PERIOD_MS, WRAP = 1800000000, 900000, 1 << 30
FRAME_BYTES, FRAMES = 632, 7


class World:
    """The system, the power pin and the instrument's port at once. Cycle n begins with frame n."""

    def __init__(self):
        self.now_ms, self.powered, self.complaints, self.published = PERIOD_MS - 2000, 0, [], 0
        self.frames = open("frames", "rb")  # noqa: SIM115
        self.complain = self.complaints.append
        for name in ("onprobe_edge.service", "onprobe_edge.instruments"):
            module = sys.modules[name]
            module.ticks_ms, module.sleep_ms = lambda: self.now_ms % WRAP, self.sleep_ms
            module.ticks_diff = lambda new, old: (new - old + WRAP // 2) % WRAP - WRAP // 2

    def sleep_ms(self, duration_ms):
        self.now_ms += duration_ms

    def idle(self, most_ms, stream, parts):
        until_mark_ms = -self.now_ms % PERIOD_MS
        self.now_ms += most_ms if self.powered or until_mark_ms <= 2000 else until_mark_ms - 1500

    def seconds(self):
        return START + self.now_ms // 1000

    def driver(self, name):
        from onprobe_edge.instruments.suna import Driver

        return Driver

    def output_pin(self, name, level):
        return lambda level: setattr(self, "powered", level)

    def open_port(self, port, for_instrument=False):
        if for_instrument:
            self.frames.seek(self.now_ms // PERIOD_MS % FRAMES * FRAME_BYTES)
        return self

    def readinto(self, buffer):
        self.now_ms += 40
        return self.frames.readinto(buffer) if self.powered else None

    def write(self, line):
        self.published += 1

    def waiting(self, stream=None):
        return 0

    feed = close_port = waiting

    def clock_trusted(self):
        return None


def cycles(count):
    """Gives the lines that were published, any complaints, and the heap in use after each tenth."""
    world, used = World(), [0] * 10
    service = Service(read_config("probe.json"), world, "table.opt")
    for tenth in range(10):
        service.run(count // 10)
        gc.collect()
        used[tenth] = gc.mem_alloc()
    return world.published, world.complaints, used
