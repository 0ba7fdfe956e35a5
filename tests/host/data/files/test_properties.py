"""Reference values: notation, missing and censored cells."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from onprobe import InputError, Spectra

NAN = np.nan


def numbers(*cells):
    return Spectra(np.zeros((len(cells), 2)), [1, 2], properties={"N": cells}).numbers("N")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", 2, np.float32(0.25), 1e-7, " −3 ", "1.234"], [1.5, 2, 0.25, 1e-7, -3, 1.234]),
        (["1,5", "1,234", "1.234,5", "1 000"], [1.5, 1.234, 1234.5, 1000]),
        (["1,234.5", "0,5"], [1234.5, 0.5]),
        (["", None, NAN, "NA", "n/a", "n.a.", "-", "#N/A", "null", "?", "<NA>"], [NAN] * 11),
    ],
)
def test_numbers(cells, expected, caplog):
    assert_array_equal(numbers(*cells), expected)
    assert not caplog.text


@pytest.mark.parametrize("cells", [["1,234"], ["1,234", "0.5"], ["1.234", "0,5"]])
def test_a_factor_of_a_thousand_is_never_guessed(cells):
    with pytest.raises(
        InputError, match=r"sample 1 is '1.234', which may hold decimals or thousands.*--decimal"
    ):
        numbers(*cells)


@pytest.mark.parametrize("cell", ["high", "1.5 mg/L", "1_0", "inf", "1e999", "10²", "1-2"])
def test_other_text_names_its_sample(cell):
    with pytest.raises(InputError, match=r"N of sample 2 is .*not a number"):
        numbers("1", cell)


@pytest.mark.parametrize(
    "cell", ["<0.05", "< 0,05", "≤1", ">100", "n.d.", "ND", "bdl", "<LOD", "not detected"]
)
def test_censored_values_are_missing_and_announced(cell, caplog):
    assert_array_equal(numbers("1", cell), [1, NAN])
    assert f"{cell!r}, sample 2" in caplog.text
    assert "--censored" in caplog.text


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("missing", [NAN, NAN, NAN, 1.5]),
        ("half", [0.025, NAN, NAN, 1.5]),
        ("limit", [0.05, NAN, 9, 1.5]),
        ("zero", [0, 0, NAN, 1.5]),
    ],
)
def test_censored_option(read, caplog, rule, expected):
    text = "id;state;N;400;401\na;ND;<0,05;0,1;1\nb;ND;n.d.;1;1\nc;ND;>9;1;1\nd;ND;1,5;1;1\n"
    spectra = read(text, censored=rule)
    assert_array_equal(spectra.numbers("N"), expected)
    assert spectra.labels("state") == ["ND"] * 4
    assert "censored" in caplog.text
