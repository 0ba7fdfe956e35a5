"""The library: matches, flags, ties, and identification with no reference values."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

import onprobe
import onprobe_edge
from engines import on_each_engine, readings
from onprobe import Spectra
from onprobe.demos import soil_nitrate as demo
from onprobe.probes.replays.recordings import read_frames
from onprobe.probes.replays.verdict import judge
from onprobe.simulation import soil
from onprobe_hil.readings import board_with
from runtimes import need
from simulated import with_columns
from soils import FRESH, PASTES, STEPS, compiled, fitted, note, trained

NAMED = replace(PASTES, properties={"soil": PASTES.properties["soil"]})


def library_of(spectra, water=STEPS[0], **settings):
    return onprobe.train(spectra, "soil", {"steps": [water, {"op": "identify", **settings}]})


@cache
def library():
    return library_of(NAMED)


def test_the_papers_rule_is_pearsons_correlation_with_the_blanks():
    backwards = PASTES.rows(np.arange(len(PASTES))[::-1])
    found = onprobe.predict(
        fitted(backwards, steps=[STEPS[0], {"op": "identify", "library": "blank"}]), FRESH
    )
    cut = {"steps": [STEPS[0], {"op": "range", "start": 800, "stop": 1200}]}
    blanks = onprobe.preprocess(PASTES.rows([name.endswith(" +0") for name in PASTES.ids]), cut)
    r = np.corrcoef(onprobe.preprocess(FRESH, cut).values, blanks.values)[: len(FRESH), len(FRESH) :]
    assert found.soils == [blanks.labels("soil")[at] for at in r.argmax(axis=1)]
    np.testing.assert_allclose(found["soil_correlation"], r.max(axis=1), atol=1e-12)
    np.testing.assert_allclose(found["soil_margin"], r.max(axis=1) - np.sort(r)[:, -2], atol=1e-12)


def test_a_library_needs_no_reference_values(tmp_path):
    library().save(tmp_path / "x.opc")
    found = onprobe.predict(onprobe.compile(tmp_path / "x.opc"), FRESH)
    assert found.soils == FRESH.labels("soil")
    assert sum(map(bool, found.flags)) <= 5
    found.write_csv(text := io.StringIO())
    assert text.getvalue().startswith("id,soil,soil_correlation,soil_margin,t2,q,flags\nH1 +0,H1,0.99")
    assert "107 of 107 find their soil" in onprobe.inspect(tmp_path / "x.opc")
    assert "Library: 0 Beit Shean, 1 Bsor, 2 H1" in onprobe.inspect(compiled())


def test_a_soil_left_out_is_flagged_and_one_in_the_library_seldom_is():
    """On the host, for speed; benchmarks/soil_nitrate.py does it on MicroPython."""
    strangers, known = [], []
    for seed in range(10):
        pastes, fresh, name = soil.pastes(seed), demo.fresh_pastes(seed), [*soil.SOILS][seed % 8]
        without = library_of(
            pastes.rows(~demo.of_soil(pastes, name)), demo.recipes(seed)["integral"]["steps"][0]
        )
        doubted = np.array([*map(demo.is_doubted, onprobe.predict(without, fresh).flags)])
        strangers += [*doubted[demo.of_soil(fresh, name)]]
        known += [*doubted[~demo.of_soil(fresh, name)]]
    assert np.mean(strangers) >= 0.9
    assert np.mean(known) <= 0.04


def test_one_spectrum_a_soil_is_enough_to_flag_a_stranger():
    blanks = NAMED.rows([name.endswith(" +0") and "Insep" not in name for name in NAMED.ids])
    found, strange = onprobe.predict(library_of(blanks), FRESH), demo.of_soil(FRESH, "Insep")
    assert ["unknown_soil" in flags for flags in found.flags] == strange.tolist()


def test_a_sample_with_the_wrong_name_is_pointed_out_and_strangers_are_still_flagged():
    labels = NAMED.labels("soil")
    labels[20] = "Bsor"
    kept = ~demo.of_soil(NAMED, "Shaalabim")
    calibration = library_of(with_columns(NAMED, soil=labels).rows(kept))
    assert f"check the names of {NAMED.ids[20]}" in calibration.summary()
    assert all(map(demo.is_doubted, onprobe.predict(calibration, FRESH.rows(~kept)).flags))


def test_names_stay_text_and_reach_the_board():
    need("micropython")
    names = {"H1": "=1+1", "H2": 'Löß, "µ"'}
    table = onprobe.compile(
        library_of(with_columns(NAMED, soil=[names.get(x, x) for x in NAMED.labels("soil")]))
    )
    onprobe.predict(table, FRESH.rows([0, 11])).write_csv(text := io.StringIO())
    assert ",'=1+1," in text.getvalue() and ',"Löß, ""µ""",' in text.getvalue()
    with board_with(table.data, "micropython") as board:
        board.put("x", FRESH.values[11].astype("<f4").tobytes())
        code = "from array import array\nx = array('f', open('x', 'rb').read())\n"
        assert board.run(code + "print(table.soil(table.predict(x))[0])").strip() == names["H2"]


def test_an_unusable_spectrum_has_no_soil():
    edge, flat = onprobe_edge.load(compiled().data), np.full(len(soil.AXIS), 0.3)
    assert edge.soil(edge.predict(flat)) is None
    assert onprobe.predict(compiled(), flat).soils == [""]
    name, correlation, margin = edge.soil(edge.predict(FRESH.values[-1]))
    assert (name, correlation > 0.999, 0.005 < margin < 0.1) == ("Beit Shean", True, True)


@cache
def blends():
    """Mixtures of two soils' pastes, closer and closer to where the best match changes."""
    one, other = FRESH.values[5], FRESH.values[20]

    def lead(share):
        found = onprobe.predict(trained(), share * one + (1 - share) * other)
        return found["soil_margin"][0] * (1 if found.soils == ["H1"] else -1)

    shares = brentq(lead, 0, 1, xtol=1e-14) + np.outer([-1, 1], 10.0 ** -np.arange(4, 13)).reshape(-1, 1)
    return Spectra(shares * one + (1 - shares) * other, soil.AXIS)


@on_each_engine
def test_a_tie_is_ambiguous_on_every_engine_and_passes_the_replay(engine):
    found = replace(readings(compiled(), blends().values, engine), library=compiled().edge.library)
    frames = read_frames(compiled(), blends(), "lines", None)
    expected = frames.predictions(trained())
    assert all("ambiguous_soil" in flags for flags in found.flags + expected.flags)
    assert found.soils != expected.soils
    assert judge(compiled(), frames, found, expected, engine, "the host").passed


def test_the_wrong_soil_away_from_a_tie_fails_the_replay():
    frames = read_frames(compiled(), FRESH.rows([0]), "lines", None)
    expected = frames.predictions(trained())
    results = expected.results.copy()
    results[:, 1] += 1
    assert not judge(compiled(), frames, replace(expected, results=results), expected, "a", "b").passed


def test_ties_among_the_calibration_spectra_do_not_stop_the_compiler():
    values = np.vstack([trained().spectra.values[::4], blends().values])
    table = onprobe.compile(replace(trained(), spectra=Spectra(values, soil.AXIS)))
    assert onprobe.predict(table, FRESH).soils == FRESH.labels("soil")


def test_a_library_too_large_for_a_table_is_refused():
    with pytest.raises(onprobe.InputError, match="shorten the names"):
        library_of(with_columns(NAMED, soil=[name * 10 for name in NAMED.ids]))


@pytest.mark.parametrize(("settings", "found"), [({}, 75), ({"start": 700, "stop": 1800, "deriv": 1}, 111)])
def test_measured_soils(shared_data, settings, found):
    scans = onprobe.read_spectra(shared_data / "tables/soil_mir_replicates.csv")
    names = scans.labels("sample_id")
    later = np.array([names.index(name) < row for row, name in enumerate(names)])
    recipe = {"steps": [{"op": "identify", "by": "sample_id", **settings}]}
    scans = with_columns(scans, set=np.where(later, "test", "train"))
    calibration = onprobe.train(scans, "sample_id", recipe, split="set")
    total = note(calibration, "errors_by_soil")["all"]
    assert (total["found"], total["spectra"]) == (found, 190)
    assert total["wrong_unflagged"] <= 3
    need("micropython")
    on_board = onprobe.predict(calibration, scans.rows(later), "micropython")
    assert np.sum(np.array(on_board.soils) == np.array(names)[later]) == found
