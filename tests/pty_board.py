"""MicroPython's unix port behind a pty, which is how a board on a serial port looks to the host."""

import os
import select
import signal
import subprocess
import threading
import time
import tty
from contextlib import contextmanager

from onprobe_hil.virtual import unix_command


@contextmanager
def pty_board(folder, *, heap_kb=256, boot="", banner=b"", deaf_s=0.0, cut_after=None, running=False):
    """Give the port of a board whose files are in `folder`, and which has run `boot`.

    From the first byte that it gets, it prints `banner` and ignores input for `deaf_s`.
    After `cut_after` bytes from the host, it loses power. If `boot` keeps `running`, the first Ctrl-C interrupts it.
    """
    (near, port), (console, terminal) = os.openpty(), os.openpty()
    tty.setraw(port)
    tty.setraw(terminal)
    process = subprocess.Popen(
        [*unix_command(), "-X", f"heapsize={heap_kb}K", "-i", "-c", boot or "pass"],
        cwd=folder,
        env=os.environ | {"HOME": str(folder)},
        stdin=terminal,
        stdout=terminal,
        stderr=terminal,
    )
    done = threading.Event()

    def carry():
        wakes, count, busy = None, 0, running
        while not done.is_set():
            for end in select.select([near, console], [], [], 0.02)[0]:
                data = os.read(end, 4096)
                if end == console:
                    os.write(near, data)
                    continue
                if wakes is None:
                    wakes = time.monotonic() + deaf_s
                    os.write(near, banner)
                count += len(data)
                if cut_after is not None and count > cut_after:
                    process.kill()
                    done.set()
                elif busy and b"\x03" in data:
                    busy = False
                    process.send_signal(signal.SIGINT)
                elif time.monotonic() >= wakes:
                    os.write(console, data)
        os.close(near)

    carrier = threading.Thread(target=carry, daemon=True)
    carrier.start()
    try:
        yield os.ttyname(port)
    finally:
        done.set()
        process.kill()
        process.wait()
        carrier.join(2)
        for end in (port, console, terminal):
            os.close(end)
