from collections import Counter
from random import Random

import pytest

from onprobe_hil import faults
from onprobe_hil.faults import KINDS, Faults

FRAME = bytes(range(1, 101))


def damaged(damage):
    return [damage(FRAME, Random(seed)) for seed in range(1000)]


def test_noise_changes_a_few_bytes_anywhere():
    changed = [[n for n in range(100) if sent[n] != FRAME[n]] for sent in damaged(faults.noise)]
    assert {len(places) for places in changed} == {1, 2, 3, 4}
    assert {n for places in changed for n in places} == set(range(100))


def test_bytes_are_dropped_doubled_and_cut():
    assert {len(sent) for sent in damaged(faults.drop)} == {96, 97, 98, 99}
    assert all(len(sent) == 101 and bytes(dict.fromkeys(sent)) == FRAME for sent in damaged(faults.double))
    assert set(damaged(faults.cut)) == {FRAME[:n] for n in range(1, 100)}
    assert set(damaged(faults.reset)) == {FRAME[:n] + faults.BANNER for n in range(1, 100)}


@pytest.mark.parametrize("damage", faults.DAMAGES.values())
def test_even_one_byte_is_damaged(damage):
    assert damage(b"x", Random(0)) != b"x"


def test_a_seed_fixes_the_faults():
    first, again, other = (list(Faults(seed=seed).strike([FRAME] * 70)) for seed in (1, 1, 2))
    assert first == again != other
    assert Counter(sent.fault for sent in first) == {"": 56, **dict.fromkeys(KINDS, 2)}
    assert all(sent.data == FRAME for sent in first if sent.fault in ("", "stall"))


def test_a_short_recording_still_meets_every_kind():
    assert {sent.fault for sent in Faults("all", rate=0.01).strike([FRAME] * 14)} == {"", *KINDS}
    assert Faults("cut, noise") == Faults(["noise", "cut"])


@pytest.mark.parametrize(
    "settings", [{"kinds": "fire"}, {"kinds": []}, {"rate": 0}, {"rate": 1.5}, {"rate": float("nan")}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=r"no fault|rate of faults"):
        Faults(**settings)
