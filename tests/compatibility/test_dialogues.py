"""Recordings of the drivers that ask, from stand-ins. They hold only replies, so they also pin what a driver
may wait for. They are never regenerated.
"""

from pathlib import Path

import pytest

from onprobe.probes.drivers import Playback, load_driver, open_for_raw_frames
from onprobe.probes.replays.recorded_settings import as_recorded, timed_file
from sensors import until_ended

AT_PIXEL_20 = {"spectrolyser": [36.0, 29.0], "nirscan": [99745, 99658], "suna_polled": [19233, 10375]}


@pytest.mark.parametrize("name", AT_PIXEL_20)
def test_a_recorded_dialogue_gives_its_frames_by_its_own_settings(name):
    timed = timed_file(Path(__file__).with_name("dialogues") / f"{name}.opr")
    driver = open_for_raw_frames(load_driver(name), Playback(timed.data), as_recorded({}, timed, name))
    found = [(frame.flags, frame.spectrum[20]) for frame in until_ended(driver.read_raw)]
    assert found == [(0, number) for number in AT_PIXEL_20[name]]
