"""Whether a computer's clock can be trusted.

A Pi has no clock that runs while it is off. At boot it restores the last time that it saved, which looks right.
"""

import ctypes
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

RESTORERS = ("/etc/fake-hwclock.data", "/run/systemd/system")  # systemd also moves a clock up to a saved time
RTC = Path("/sys/class/rtc/rtc0/since_epoch")
TIME_ERROR = 5  # what adjtimex says of a clock that nothing keeps right
SLACK_S = 5
RECHECK_S = 10


class Clock:
    """Once it has been found right or has been set, it runs on well enough."""

    def __init__(self) -> None:
        self._origin = time.time() - time.monotonic()
        self._trusted: bool | None = None
        self._checked = -float("inf")

    def trusted(self) -> bool | None:
        """None if nothing speaks for it or against it."""
        if self._trusted is False and abs(time.time() - time.monotonic() - self._origin) > SLACK_S:
            self._trusted = True
        if not self._trusted and time.monotonic() - self._checked >= RECHECK_S:
            self._checked = time.monotonic()
            if any(map(os.path.exists, RESTORERS)):
                self._trusted = is_synchronised() or _agrees_with_rtc()
        return self._trusted


def is_synchronised() -> bool:
    """As the kernel knows it, whichever of NTP, chrony or a GPS does it."""
    return _libc().adjtimex(ctypes.create_string_buffer(512)) not in (-1, TIME_ERROR)  # all zeros only asks


@cache
def _libc() -> Any:
    return ctypes.CDLL(None)


def _agrees_with_rtc() -> bool:
    """One without a battery starts in 1970, and so disagrees with a restored time."""
    with suppress(OSError, ValueError):
        return abs(int(RTC.read_text()) - time.time()) <= 60 * SLACK_S
    return False
