"""The one function that a table becomes on CPython, against the engine's steps."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import onprobe_edge

STORED = sorted((Path(__file__).parents[2] / "compatibility" / "models").glob("*.opt"))


@pytest.fixture(params=STORED, ids=lambda path: path.stem)
def table(request):
    return onprobe_edge.load(request.param)


def known(table):
    inputs = np.array(list(table._image.numbers(table._image.known_input)))
    return inputs[: table.channels], dict(zip(table.extras, inputs[table.channels :].tolist(), strict=True))


def test_a_usable_spectrum_needs_no_steps(table):
    expected, table._read = table.self_test(), None
    reading = table.predict(*known(table))
    assert type(reading) is onprobe_edge.Reading and reading.flags == expected.flags
    np.testing.assert_allclose(reading.results, expected.results, rtol=1e-4, atol=1e-5)


def test_any_other_gets_the_same_flags_and_no_warning(table):
    spectrum, extras = known(table)
    odd = [spectrum * 0 + 0.5, spectrum * 0, -spectrum, spectrum * 30, spectrum[::-1], spectrum * 1e30]
    odd += [
        np.where(np.arange(len(spectrum)) == len(spectrum) // 3, x, spectrum) for x in (np.nan, np.inf, 1e60)
    ]
    with warnings.catch_warnings(action="error"):
        for x in odd:
            found, expected = table.predict(x, extras), onprobe_edge.Table.predict(table, x, extras)
            assert (found.flags, found.value is None) == (expected.flags, expected.value is None)


def test_a_wrong_shape_is_refused_as_ever(table):
    spectrum, extras = known(table)
    with pytest.raises(onprobe_edge.AxisError, match="channels"):
        table.predict(spectrum[1:], extras)
    with pytest.raises(ValueError):
        table.predict(np.tile(spectrum, (len(spectrum), 1)), extras)
