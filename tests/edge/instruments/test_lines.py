import ast
import io
import os
import random

import pytest
import serial

import onprobe_hil
from onprobe_edge.instruments import Disconnected, InstrumentTimeout
from onprobe_edge.instruments.lines import Driver
from replays import as_lines, simulated, table
from runtimes import need

# Reads `data` through a stand-in for machine.UART, which gives `size` bytes and nothing by turns.
READ_ALL = """
from onprobe_edge.instruments import Disconnected, InstrumentTimeout
from onprobe_edge.instruments.lines import Driver
class Table:
    channels, extras = 3, ["dark"]
class Uart:
    def __init__(self, data, size):
        self.data, self.size, self.calls = data, size, 0
    def readinto(self, buffer):
        self.calls += 1
        if self.calls % 50 == 2:
            return None
        piece = self.data[: min(self.size, len(buffer))]
        buffer[: len(piece)] = piece
        self.data = self.data[len(piece) :]
        return len(piece)
def read_all(data, size, from_start=True):
    driver, frames = Driver(Uart(data, size), Table, 0, from_start), []
    while True:
        try:
            frame = driver.read()
            frames.append(None if frame.flags else list(frame.spectrum) + [frame.extras["dark"]])
        except InstrumentTimeout:
            pass
        except Disconnected:
            return frames
"""
WHOLE = [1, 2.5, -3, 40]
GOOD = [
    b"1,2.5,-3,40\n",
    b"1,2.5,-3,40,\n",
    b"1,2.5,-3,40\r\n",
    b"1,2.5,-3,40,\r",
    b"\n \r\n 1, 25e-1 ,-3.,+40, \n",
]
BAD = [
    b"2.5,-3,40", b",2.5,-3,40", b"1,2.5,-3,", b"1,2.5,-3,40,5", b"1,2.5,-3,40,,", b"1,,-3,40", b"1, ,-3,40",
    b"1,0,2.5,0,-3,0,40,0", b"1,2.5,-3,4x", b"1,.,-3,40", b"1,e5,-3,40", b"1,-.,-3,40", b"1,2_5,-3,40",
    b"1,2.5.1,-3,40", b"1,2\x005,-3,40", b"1,2 5,-3,40", b"\xff\xfe\x00", b"ready", b",", b"1;2.5;-3;40",
    b"1,2.5,-3," + b"4" * 65, b"9" * 700, b"1," * 400,
]  # fmt: skip


@pytest.fixture(scope="module", params=onprobe_hil.RUNTIMES)
def read_all(request):
    need(request.param)
    with onprobe_hil.open_board(request.param) as board:
        board.run(READ_ALL)
        yield lambda *arguments: ast.literal_eval(board.run(f"print(read_all(*{arguments!r}))"))


@pytest.mark.parametrize("size", [1, 5, 256])
def test_a_bad_line_is_one_bad_frame_and_the_next_is_read(read_all, size):
    assert read_all(b"".join(GOOD), size) == [WHOLE] * len(GOOD)
    for line in BAD:
        assert read_all(GOOD[0] + line + b"\r\n" + GOOD[0], size) == [WHOLE, None, WHOLE], line


def test_a_line_cut_at_either_end_gives_no_spectrum(read_all):
    line = b"1234,2.5,-3,4000\n"
    for cut in range(1, len(line) - 1):
        assert read_all(line[cut:] + GOOD[0], 7, False) == [None, WHOLE]
        assert read_all(GOOD[0] + line[: cut + 1], 7) == [WHOLE, None]
    assert read_all(b"\n" + GOOD[0], 7, False) == [WHOLE]


def test_random_bytes_never_cost_the_next_line(read_all):
    chance = random.Random(1)
    for _ in range(40):
        noise = bytes(chance.choices(b"0123456789,,,.-e \r\nx\0\xff", k=chance.randrange(400)))
        assert read_all(noise + b"\n" + GOOD[0], chance.randrange(1, 300))[-1] == WHOLE


def test_memory_does_not_grow_with_frames_or_with_a_line():
    need("micropython")
    with onprobe_hil.open_board("micropython") as board:
        board.put("t.opt", table().data)
        board.put("lines", (as_lines(simulated(49).values) + b"7" * 200_000 + b"\n") * 12)
        used = board.run(
            "import gc, onprobe_edge\nfrom onprobe_edge.instruments.lines import Driver\n"
            "driver = Driver(open('lines', 'rb'), onprobe_edge.load('t.opt'), from_start=True)\n"
            "for _ in range(12):\n"
            "    assert sum(driver.measure().value is None for _ in range(50)) == 1\n"
            "    gc.collect()\n"
            "    print(gc.mem_alloc())"
        )
    used = list(map(int, used.split()))
    assert max(used[1:]) - used[1] < 1024


def test_pyserial_tells_a_timeout_from_a_disconnect():
    row, (near, far) = simulated(1).values[0], os.openpty()
    line = as_lines([row])
    with serial.Serial(os.ttyname(far)) as port:
        driver = Driver(port, table().edge, timeout_ms=50)
        os.write(near, line[3:] + line[:100])
        driver.timeout_ms = 5000
        assert driver.measure() == table().edge.unusable(1 << 4)
        driver.timeout_ms = 50
        with pytest.raises(InstrumentTimeout):
            driver.measure()
        os.write(near, line[100:])
        driver.timeout_ms = 5000
        assert driver.measure() == table().edge.predict(row)
        os.close(near)
        with pytest.raises(Disconnected):
            driver.measure()
    os.close(far)


def test_a_line_without_end_times_out():
    class Babbler(io.RawIOBase):
        def readinto(self, buffer):
            buffer[:2] = b"1,"
            return 2

    with pytest.raises(InstrumentTimeout):
        Driver(Babbler(), table().edge, timeout_ms=20).read()
