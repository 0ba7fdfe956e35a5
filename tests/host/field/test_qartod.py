"""Against IOOS's own implementation."""

import numpy as np
import pytest
from ioos_qc import qartod as theirs

from onprobe.field import qartod as ours


@pytest.mark.parametrize("seed", range(6))
def test_every_test_and_their_sum_agree_with_ioos_qc(seed):
    random = np.random.default_rng(seed)
    seconds = np.cumsum(random.choice([900, 900, 900, 1800], 400)).astype(float)
    values = np.round(
        np.cumsum(random.normal(0, 1, 400)) + 8 * (random.random(400) < 0.03)
    )  # ties with limits
    values[100:112], values[200:205] = values[100], values[200]
    whole = values.copy()
    values[random.choice(400, 15)] = np.nan
    fail, suspect = (tuple(np.round(np.nanpercentile(values, ends))) for ends in ([5, 95], [20, 80]))
    times = seconds.astype("datetime64[s]")
    pairs = [
        (ours.gross_range(values, fail, suspect), theirs.gross_range_test(values, fail, suspect)),
        (ours.spike(values, 2, 5), theirs.spike_test(values, 2, 5)),
        (ours.rate_of_change(values, seconds, 2 / 900), theirs.rate_of_change_test(values, times, 2 / 900)),
        (ours.flat_line(whole, 900, 3000, 5400, 1), theirs.flat_line_test(whole, times, 3000, 5400, 1)),
    ]
    for found, expected in pairs:
        assert {1, 3} <= set(found)
        np.testing.assert_array_equal(found, expected)
    for chosen in (pairs, pairs[:3], pairs[1:2]):
        found, expected = zip(*chosen, strict=True)
        np.testing.assert_array_equal(ours.worst(list(found)), theirs.qartod_compare(expected))


def test_a_reading_among_missing_ones_is_no_flat_line():
    values = np.array([1, np.nan, np.nan, np.nan, 2, 3])
    assert ours.flat_line(values, 1, 2, 3, 0.1).tolist() == [1, 9, 9, 9, 1, 1]
