"""What holds for every method, and what is refused."""

import numpy as np
import pytest

from onprobe import InputError, Spectra, select
from onprobe.data.selection import METHODS, options_of

VALUES = np.random.default_rng(1).uniform(0.1, 1, size=(40, 10))
SPECTRAL = [method for method in METHODS if method not in ("random", "stratified")]
EXAMPLES = {
    "k": 5,
    "pcs": 2,
    "distance": 0.1,
    "metric": "euclidean",
    "group": np.arange(40) // 2,
    "start": [3],
    "target": np.arange(40),
    "pick": "random",
    "signal": "reflectance",
    "drop_outliers": True,
    "loop": 1,
    "seed": 0,
}


def usual(method):
    return {name: EXAMPLES[name] for name in ("k", "pcs", "target") if name in options_of(method)}


@pytest.mark.parametrize("method", METHODS)
def test_a_selection_is_repeatable_and_leaves_its_input_alone(method):
    values = VALUES.copy()
    first, again = (select(values, method, **usual(method)) for _ in range(2))
    assert np.array_equal(values, VALUES)
    assert first.calibration.tolist() == again.calibration.tolist()
    assert len(set(first.calibration)) == len(first.calibration) > 1
    assert first.calibration.dtype.kind == first.validation.dtype.kind == "i"
    assert bool(len(first.validation)) == (method == "duplex")


@pytest.mark.parametrize("method", METHODS)
def test_the_direction_of_the_axis_does_not_matter(method):
    rising, falling = (select(values, method, **usual(method)) for values in (VALUES, VALUES[:, ::-1]))
    assert rising.calibration.tolist() == falling.calibration.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_an_option_is_used_or_refused_by_name(method):
    for name, value in EXAMPLES.items():
        options = {**usual(method), name: value}
        if name in options_of(method):
            assert len(select(VALUES, method, **options).calibration)
        else:
            with pytest.raises(InputError, match=f"{method} does not use {name};"):
                select(VALUES, method, **options)


@pytest.mark.parametrize("method", SPECTRAL)
def test_identical_spectra_are_refused(method):
    with pytest.raises(InputError, match="all 40 spectra are identical"):
        select(np.tile(VALUES[0], (40, 1)), method, **usual(method))


@pytest.mark.parametrize("method", SPECTRAL)
@pytest.mark.parametrize(("value", "words"), [(np.nan, "no value"), (-np.inf, "-inf"), (1e300, r"1e\+300")])
def test_an_unusable_value_is_located(method, value, words):
    values = VALUES.copy()
    values[6, 2] = value
    with pytest.raises(InputError, match=f"sample 7 has .*{words} at channel 502"):
        select(Spectra(values, 500 + np.arange(10)), method, **usual(method))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (VALUES, {"method": "kenard-stone"}, "did you mean 'kennard-stone'"),
        (VALUES, {}, "needs k"),
        (VALUES, {"k": 1}, "from 2 to 40, not 1"),
        (VALUES, {"k": 41}, "from 2 to 40, not 41"),
        (VALUES, {"k": 2.5}, "whole number"),
        (VALUES, {"k": 5, "pcs": 0}, "pcs must be a number above 0"),
        (VALUES, {"k": 5, "pcs": np.nan}, "pcs must be a number above 0"),
        (VALUES, {"k": 5, "pcs": 2.5}, "share of the variance"),
        (VALUES, {"k": 5, "pcs": 11}, "only 10 independent directions"),
        (VALUES[:, :1] * VALUES[0], {"k": 5, "pcs": 2}, "only 1 independent direction"),
        (VALUES[:6], {"k": 3, "pcs": 5}, "same Mahalanobis distance"),
        (VALUES[:6], {"k": 3, "metric": "mahalanobis"}, "give pcs"),
        (VALUES, {"k": 5, "metric": "euclid"}, "did you mean 'euclidean'"),
        (VALUES, {"k": 2, "start": [1, 2, 3]}, "already has 3"),
        (VALUES, {"k": 5, "start": [40]}, "from 0 to 39, not 40"),
        (VALUES, {"k": 5, "start": [True, False]}, "not True"),
        (VALUES, {"k": 5, "start": ["x"]}, "no sample 'x'"),
        (VALUES, {"k": 5, "group": [1, 2]}, "each of 40 spectra"),
        (VALUES, {"k": 5, "group": "site"}, "no column 'site'"),
        (VALUES[0], {"k": 2}, "one row a sample"),
        (VALUES[:1], {"k": 2}, "at least 2 spectra"),
        (VALUES, {"method": "duplex", "k": 21}, "at most 20"),
        (VALUES, {"method": "duplex", "k": 5, "group": [1] * 40}, "nothing for validation"),
        (np.c_[:9], {"method": "duplex", "k": 4, "group": list("abbbbbbbc")}, "run out"),
        (np.tile(VALUES[:3], (4, 1)), {"method": "kmeans", "k": 4}, "only 3 different spectra"),
        (VALUES, {"method": "shenk-west", "distance": 1e-9}, "no two spectra"),
        (VALUES, {"method": "shenk-west", "distance": -1}, "above 0"),
        (VALUES, {"method": "puchwein", "distance": 100}, "only 1 of 40"),
        (VALUES, {"method": "puchwein", "distance": 1e-12}, "too small"),
        (VALUES, {"method": "puchwein", "loop": 999}, "loop is 999"),
        (VALUES, {"method": "honigs", "k": 11}, "has subtracted 10"),
        (VALUES[:, :1] * VALUES[0], {"method": "honigs", "k": 2}, "has subtracted 1"),
        (VALUES - 0.5, {"method": "honigs", "k": 2, "signal": "reflectance"}, "must be above 0"),
        (Spectra(VALUES, range(10), quantity="reflectance"), {"method": "honigs", "k": 2}, "give signal"),
        (VALUES, {"method": "random", "k": 2, "seed": -1}, "seed must be"),
        (VALUES, {"method": "stratified", "k": 2}, "needs target"),
        (VALUES, {"method": "stratified", "k": 2, "target": [1] + [None] * 39}, "only 1 samples"),
        (VALUES, {"method": "stratified", "k": 2, "target": [*range(39), "<LOD"]}, "sample 39 has '<LOD'"),
    ],
)
def test_refusals_name_the_cause(values, options, message):
    with pytest.raises(InputError, match=message):
        select(values, **options)
