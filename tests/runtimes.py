"""For every test that needs an edge runtime."""

import os
from functools import cache

import pytest

import onprobe_hil


def need(runtime):
    """Skip the test if `runtime` cannot be had here. In CI, fail it."""
    if reason := _why_not(runtime):
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@cache
def _why_not(runtime):
    assert runtime in onprobe_hil.RUNTIMES
    try:
        with onprobe_hil.open_board(runtime):
            return None
    except onprobe_hil.Unavailable as error:
        return str(error)
