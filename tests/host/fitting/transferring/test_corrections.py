import numpy as np
import pytest
from chemotools.adaptation import PiecewiseDirectStandardization
from sklearn.cross_decomposition import PLSRegression

from onprobe import Spectra
from onprobe.fitting.transferring.alignment import resampling
from onprobe.fitting.transferring.corrections import ds, epo, pds
from onprobe.fitting.transferring.similarity import similarity
from onprobe.graph import Tracer


@pytest.fixture
def sides(sim):
    return sim.field.values[:20, :60], sim.lab.values[:20, :60], sim.field.values[20:40, :60]


@pytest.mark.parametrize(("window", "factors"), [(3, 1), (31, 1), (11, 2), (21, 10)])
def test_pds_agrees_with_chemotools_up_to_the_ends(sides, window, factors):
    field, lab, new = sides
    theirs = PiecewiseDirectStandardization(window // 2, factors, scale=False).fit(field, X_source=lab)
    assert pds(field, lab, window, factors)[-1].apply(new) == pytest.approx(theirs.transform(new), abs=1e-9)


def test_every_step_of_the_path_is_scikit_learns_pls(sides):
    field, lab, new = sides
    for factors, band in enumerate(pds(field, lab, 9, 4), 1):
        model = PLSRegression(factors, scale=False).fit(field[:, 26:35], lab[:, 30])
        assert band.apply(new)[:, 30] == pytest.approx(model.predict(new[:, 26:35]), abs=1e-10)


def test_a_dead_channel_or_too_many_factors_adds_nothing(sides):
    field, lab, new = (side.copy() for side in sides)
    field[:, 7] = 0.1
    assert pds(field, lab, 1, 1)[0].apply(new)[:, 7] == pytest.approx(lab[:, 7].mean())
    path = pds(field[:3], lab[:3], 11, 5)
    assert path[4].apply(new) == pytest.approx(path[1].apply(new), abs=1e-8)


def test_ds_is_the_pseudo_inverse_on_what_the_pairs_span_and_passes_the_rest(sides):
    field, lab, new = sides
    centred, correction = field - field.mean(axis=0), ds(field, lab, 20)
    inverse = np.linalg.pinv(centred, rcond=1e-10)
    x = new - field.mean(axis=0)
    outside = x - x @ inverse @ centred
    expected = x @ inverse @ (lab - lab.mean(axis=0)) + lab.mean(axis=0)
    assert correction.apply(new) - outside == pytest.approx(expected, abs=1e-9)


def test_epo_removes_an_interferent_of_any_size(sides):
    _, lab, new = sides
    water = np.sin(np.arange(60) / 5)
    correction = epo(lab + np.linspace(1, 2, 20)[:, None] * water, lab, 3)
    assert len(correction.directions) == 1
    assert correction.apply(new + 7 * water) == pytest.approx(correction.apply(new), abs=1e-10)
    assert np.linalg.matrix_rank(correction.apply(np.eye(60)) - correction.apply(np.zeros((1, 60)))) == 59


def test_the_graph_computes_what_was_validated(sides):
    field, lab, new = sides
    for correction in (
        pds(field, lab, 11, 2)[-1],
        ds(field, lab, 4),
        epo(field, lab, 2),
        ds(field, field, 2),
    ):
        x = Tracer(Spectra(new, np.arange(60))).spectrum
        assert correction.lower(x).values == pytest.approx(correction.apply(new), abs=1e-12)


def test_correlation_and_angle():
    lab = np.array([[1.0, 0, 0], [1, 2, 3], [1, 2, 4]])
    field = np.array([[1.0, 1, 0], [2, 4, 6], [3, 1, 2]])
    found = similarity(lab, field)
    assert found[:, 0] == pytest.approx([np.corrcoef(a, b)[0, 1] for a, b in zip(lab, field, strict=True)])
    assert found[:2, 1] == pytest.approx([np.pi / 4, 0], abs=1e-7)


def test_resampling_interpolates_and_averages():
    master = np.arange(10.0, 50, 2)
    assert (resampling(master, master).toarray() == np.eye(20)).all()
    assert (resampling(master[::-1], master).toarray() == np.eye(20)[::-1]).all()
    coarse, fine = np.arange(0.0, 60, 3.3), np.arange(0.0, 60, 0.5)
    assert resampling(coarse, master) @ np.sin(coarse) == pytest.approx(
        np.interp(master, coarse, np.sin(coarse))
    )
    assert resampling(fine, master) @ fine == pytest.approx(master)
    assert resampling(fine, master).max() == pytest.approx(0.25)
