"""For every test that needs an edge runtime."""

import os
from functools import cache

import pytest

import onprobe_hil
from onprobe_hil.runtimes import ALL_RUNTIMES


def need(runtime):
    """Skip the test if `runtime` cannot be had here. In CI, fail it, unless only a Pico's firmware is lacking."""
    if runtime == "pico" and not os.environ.get("ONPROBE_PICO_FIRMWARE"):
        pytest.skip("ONPROBE_PICO_FIRMWARE names no firmware for the virtual Pico")
    if reason := _why_not(runtime):
        lacking(reason)


def lacking(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@cache
def _why_not(runtime):
    assert runtime in ALL_RUNTIMES
    try:
        with onprobe_hil.open_board(runtime):
            return None
    except onprobe_hil.Unavailable as error:
        return str(error)
