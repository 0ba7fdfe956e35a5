"""On simulated instruments."""

from dataclasses import replace

import numpy as np
import pytest
from chemotools.adaptation import PiecewiseDirectStandardization
from sklearn.cross_decomposition import PLSRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import onprobe
from onprobe import InputError, Spectra
from onprobe.compiler.budget import BUDGET, Budget
from onprobe.compiler.predictions import run_table
from onprobe.fitting.transferring import pairs_to_measure
from onprobe.fitting.transferring.comparison import describe
from runtimes import need

SAVGOL, SNV = {"op": "savgol", "window": 7, "deriv": 1}, {"op": "snv"}
GOOD = 0.15  # the reference values' own error is 0.05, and the target's spread is 2.9


def test_auto_restores_the_master_with_valid_intervals_and_limits(sim, master, moved):
    assert sim.rmse(master) > 1
    assert sim.rmse(moved) < GOOD
    readings, y = sim.predict(moved), sim.y[~sim.training]
    assert np.mean((readings.results[:, 0, 1] <= y) & (y <= readings.results[:, 0, 2])) >= 0.92
    assert moved.targets[0].half_width < 4 * sim.rmse(moved)
    assert np.mean([bool({"t2", "q", "scale"} & set(flags)) for flags in readings.flags]) <= 0.05


@pytest.mark.parametrize("method", ["auto", "pds", "ds", "epo", "spiking", "offset", "slope-bias"])
def test_each_method_helps_and_still_flags_a_strange_spectrum(sim, master, moved, method):
    result = moved if method == "auto" else onprobe.transfer(master, *sim.pairs(), method)
    assert sim.rmse(result) < (GOOD if method in ("auto", "pds") else 0.8 * sim.rmse(master))
    assert result.targets[0].rmse == pytest.approx(sim.rmse(result), rel=0.5)
    strange = replace(
        sim.field, values=sim.field.values + 0.3 * np.exp(-(((sim.field.axis - 1300) / 12) ** 2))
    )
    assert all("q" in flags for flags in sim.predict(result, strange).flags)


@pytest.mark.parametrize("stage", ["before", "after"])
def test_pds_through_the_whole_command_equals_chemotools_and_scikit_learn(sim, master, stage):
    def derivative(x):
        return onprobe.preprocess(Spectra(x, sim.lab.axis), {"steps": [SAVGOL]}).values

    first, second = (derivative, np.asarray) if stage == "after" else (np.asarray, derivative)
    theirs = PiecewiseDirectStandardization(5, 2, scale=False)
    theirs.fit(first(sim.field.values[:20]), X_source=first(sim.lab.values[:20]))
    model = PLSRegression(8, scale=False).fit(derivative(sim.lab.values[:60]), sim.y[:60])
    expected = model.predict(second(theirs.transform(first(sim.field.values[60:]))))
    ours = onprobe.transfer(master, *sim.pairs(), "pds", stage=stage, window=11, factors=2)
    assert sim.predict(ours)["y"] == pytest.approx(expected, abs=1e-7)


def test_the_baselines_are_a_mean_and_a_line(sim, master):
    raw, y = onprobe.predict(master, sim.field)["y"], sim.y[:20]
    offset, line = (onprobe.transfer(master, *sim.pairs(), method) for method in ("offset", "slope-bias"))
    assert sim.predict(offset)["y"] == pytest.approx(raw[60:] + np.mean(y - raw[:20]))
    assert sim.predict(line)["y"] == pytest.approx(np.polyval(np.polyfit(raw[:20], y, 1), raw[60:]))


@pytest.mark.parametrize("noise", ["same scans", "new scans"])
def test_it_says_when_nothing_beats_doing_nothing(sim, master, noise):
    same = sim.lab if noise == "same scans" else sim.measure()
    result = onprobe.transfer(master, *sim.pairs(same))
    assert "Nothing beats doing nothing" in describe(result)
    assert sim.predict(result, same)["y"] == pytest.approx(sim.predict(master, same)["y"])


def test_pairs_that_trained_the_master_do_not_flatter_the_error(sim):
    """With 30 factors the master all but memorises its noisy training rows."""
    y = sim.y + np.random.default_rng(3).normal(0, 1, 260)
    lab = replace(sim.lab, properties={**sim.lab.properties, "y": y})
    overfitted = onprobe.train(lab, "y", {"model": {"components": 30}}, split="set", folds=5)
    assert np.std(onprobe.predict(overfitted, lab)["y"][:60] - y[:60]) < 0.1
    field = replace(lab, values=lab.values + 0.05)
    for parent in (overfitted, replace(overfitted, details={})):
        result = onprobe.transfer(parent, lab.rows(range(20)), field.rows(range(20)), "offset")
        assert result.targets[0].rmse > 0.7 * overfitted.targets[0].rmse


def test_pairs_that_do_not_belong_together_give_no_skill(sim, master):
    lab, field = sim.pairs()
    result = onprobe.transfer(master, lab, replace(field, values=np.roll(field.values, 1, axis=0)))
    assert all("no_skill" in flags for flags in sim.predict(result).flags)


def test_a_swapped_pair_is_named(sim, master, caplog):
    lab, field = sim.pairs(rows=range(40))
    low, high = sim.y[:40].argmin(), sim.y[:40].argmax()
    order = np.arange(40)
    order[[low, high]] = high, low
    onprobe.transfer(master, lab, replace(field, values=field.values[order]), "slope-bias")
    assert f"s{low}" in caplog.text and f"s{high}" in caplog.text


def test_new_samples_with_no_reference_values_and_ids_that_collide(sim, master):
    pairs = [replace(side, ids=sim.lab.ids[:20]) for side in sim.pairs(rows=range(100, 120))]
    result = onprobe.transfer(master, *pairs)
    assert not result.details["transfer"]["measured"].any()
    assert sim.rmse(result) < GOOD
    assert result.targets[0].rmse > 0.9 * master.targets[0].rmse


def test_a_second_scan_of_a_training_sample_brings_its_reference_value(sim, master):
    again = sim.pairs(sim.measure(seed=7))[1]
    result = onprobe.transfer(master, again, sim.pairs()[1], "offset")
    assert result.details["transfer"]["values"]["truth"][:, 0] == pytest.approx(sim.y[:20])


@pytest.mark.parametrize(
    "axis",
    [
        np.arange(1001.7, 1600, 4),
        np.arange(1620, 980, -1.3),
        np.geomspace(990, 1610, 70),
        np.arange(1100, 1500, 3.0),
    ],
    ids=["shifted", "fine and falling", "coarse and uneven", "narrow"],
)
def test_other_axes(sim, master, axis):
    field = sim.measure(axis, gain=1.2, baseline=0.05)
    result = onprobe.transfer(master, *sim.pairs(field), "pds")
    assert sim.rmse(onprobe.compile(result), field) < 2 * GOOD


def test_an_axis_in_wavenumbers(sim, master):
    field = sim.measure(1e7 / np.arange(6200, 10100, 20.0))
    field = replace(field, axis=1e7 / field.axis, axis_unit="cm-1")
    with pytest.raises(InputError, match="do not overlap"):
        onprobe.transfer(master, *sim.pairs(field))
    in_nm = replace(master, spectra=replace(master.spectra, axis_unit="nm"))
    assert sim.rmse(onprobe.transfer(in_nm, *sim.pairs(field), "pds"), field) < GOOD


def test_a_master_that_is_only_a_graph(sim, moved):
    pipeline = make_pipeline(Normalizer(), PLSRegression(8)).fit(sim.lab.values[:60], sim.y[:60])
    foreign = onprobe.calibrate_pipeline(pipeline, sim.lab.axis, sim.lab.values[:60], sim.y[:60], names="y")
    for method in ("auto", "ds"):
        result = onprobe.transfer(foreign, *sim.pairs(), method)
        assert sim.rmse(onprobe.compile(result)) < 1.3 * sim.rmse(foreign, sim.lab) < sim.rmse(foreign)
    for options in ({"method": "epo"}, {"method": "spiking"}, {"stage": "after"}, {"data": sim.lab}):
        with pytest.raises(InputError, match="only its arithmetic"):
            onprobe.transfer(foreign, *sim.pairs(), **options)

    third = sim.measure(gain=0.5, shift=3, seed=5)
    chained = onprobe.transfer(moved, sim.pairs()[1], sim.pairs(third)[1])
    assert sim.rmse(chained, third) < 2 * GOOD
    assert chained.parent == moved.id


def test_several_targets_on_a_log_scale_with_scatter_correction(sim):
    master = sim.master(SNV, target=["y", "second"], log10=True)
    kept, free = (
        onprobe.transfer(master, *sim.pairs(), window=5, rank=2, keep_steps=keep) for keep in (True, False)
    )
    assert not any("without" in row for row in kept.details["transfer"]["comparison"])
    assert sim.rmse(free) < sim.rmse(kept) < 1.3 * sim.rmse(master, sim.lab)
    errors = sim.predict(onprobe.compile(free))["second"] - sim.second[60:]
    assert np.sqrt(np.mean(errors**2)) < 0.2


def test_counts_with_another_dark_and_lamp(sim):
    def counts(spectra, lamp, dark):
        return replace(spectra, values=dark + lamp * 10**-spectra.values)

    steps = [{"op": "absorbance", "source": "counts", "dark": 3000.0, "reference": 50000.0}, SAVGOL]
    recipe = {"steps": steps, "input": {"full_scale": 65535}, "model": {"components": 8}}
    lab, field = counts(sim.lab, 47000, 3000), counts(sim.measure(), 3500, 100)
    master = onprobe.train(lab, "y", recipe, split="set", folds=5)
    result = onprobe.transfer(master, lab, field, split="set", pairs=20, full_scale=4095)
    assert sim.rmse(result, field) < GOOD
    bright = field.values[:1].copy()
    bright[0, 70] = 4095
    assert onprobe.predict(onprobe.compile(result), bright).flags == [("saturated",)]


def test_replicates_other_measurements_and_gaps_in_unused_channels(sim):
    def scans(spectra):
        twice = spectra.rows(np.repeat(np.arange(260), 2))
        values = twice.values + np.resize([[0.01], [-0.01]], (520, 1))
        values[:, :3] = np.nan
        return replace(twice, values=values)

    steps = [
        {"op": "average", "scans": 2},
        {"op": "range", "start": 1040},
        {"op": "append", "columns": ["second"]},
    ]
    master = onprobe.train(
        scans(sim.lab), "y", {"steps": steps, "model": {"components": 9}}, split="set", folds=5
    )
    result = onprobe.transfer(master, scans(sim.lab), scans(sim.field), split="set", pairs=20)
    readings = onprobe.predict(onprobe.compile(result), scans(sim.field))
    assert np.sqrt(np.mean((readings["y"] - sim.y) ** 2)) < GOOD


def test_data_lets_a_named_method_choose_the_complexity(sim):
    poor = sim.master(components=2)
    kept, chosen = (onprobe.transfer(poor, *sim.pairs(), "pds", data=data) for data in (None, sim.lab))
    assert kept.targets[0].components == 2
    assert sim.rmse(chosen) < GOOD < sim.rmse(kept)
    assert onprobe.transfer(poor, *sim.pairs(), "pds", components=6).targets[0].components == 6


def test_test_rows_change_nothing(sim, master):
    spoilt = np.where(sim.training[:, None], sim.field.values, sim.field.values[::-1])
    ids = [
        onprobe.transfer(master, sim.lab, field, "pds", data=sim.lab, split="set", pairs=12).id
        for field in (sim.field, replace(sim.field, values=spoilt))
    ]
    assert ids[0] == ids[1]


def test_the_samples_to_measure_are_kennard_stones(sim, master):
    plain = sim.master()
    expected = [sim.lab.ids[row] for row in onprobe.select(sim.lab.values[:60], k=8).calibration]
    assert pairs_to_measure(plain, 8) == pairs_to_measure(plain, 8, sim.lab, split="set") == expected
    used = onprobe.transfer(plain, sim.lab, sim.field, "offset", split="set", pairs=8)
    assert used.details["transfer"]["ids"] == expected


def test_three_pairs_are_enough_to_run(sim, master, caplog):
    result = onprobe.transfer(master, *sim.pairs(rows=range(3)))
    assert "only 3 pairs" in caplog.text
    readings, y = sim.predict(onprobe.compile(result)), sim.y[60:]
    assert np.mean((readings.results[:, 0, 1] <= y) & (y <= readings.results[:, 0, 2])) > 0.8


@pytest.mark.parametrize(
    ("steps", "options"),
    [([SAVGOL], {}), ([SNV], {"method": "pds", "stage": "before", "window": 11}), ([], {"method": "ds"})],
)
def test_spectra_that_the_compiler_never_saw_keep_its_budget_on_micropython(sim, steps, options):
    need("micropython")
    result = onprobe.transfer(sim.master(*steps), *sim.pairs(), **options)
    unseen = sim.field.rows(~sim.training)
    readings = run_table(onprobe.compile(result), unseen.ids, unseen.values, "micropython")
    assert Budget.of(result, unseen.values, BUDGET).used(readings).max() <= 1


def test_pds_is_a_band_only_where_it_must_be_and_the_others_stay_low_rank(sim, master):
    def operations(parent, method, value_only, **options):
        result = onprobe.transfer(parent, *sim.pairs(), method, **options)
        return onprobe.inspect(table := onprobe.compile(result, value_only=value_only)), len(table)

    pds = {"stage": "before", "window": 11}
    assert "band" not in operations(master, "pds", True, **pds)[0]
    assert "band" in operations(master, "pds", False, **pds)[0]
    assert "band" in operations(sim.master(SNV), "pds", True, **pds)[0]
    for method in ("ds", "epo"):
        assert operations(master, method, False, rank=3)[1] < 144 * 144 / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pdz"}, "did you mean 'pds'"),
        ({"method": "pds", "window": 10}, "odd, not 10"),
        ({"method": "pds", "window": 3, "factors": 4}, "from 1 to 3, not 4"),
        ({"method": "offset", "window": 11}, "offset does not use window"),
        ({"method": "epo", "rank": 20}, "20 pairs support rank of at most 19"),
        ({"pairs": 21}, "from 3 to 20, not 21"),
        ({"components": 100}, "components must be"),
        ({"split": "fold"}, "no column 'fold'"),
        ({"serial": "a\nb"}, "printable"),
    ],
)
def test_bad_requests(sim, master, options, message):
    with pytest.raises(InputError, match=message):
        onprobe.transfer(master, *sim.pairs(), **options)


def test_bad_pairs(sim, master, caplog):
    lab, field = sim.pairs()
    gap = field.values.copy()
    gap[4, 50] = np.nan
    for spoilt, message in [
        (replace(field, ids=("s1", *field.ids[1:])), "repeats the id s1"),
        (replace(field, ids=None), "no id is in both"),
        (field.rows([0, 1]), "3 pairs or more"),
        (replace(field, values=gap), r"s4 \(not_finite\)"),
        (replace(field, values=field.values[[0] * 20]), "all identical"),
    ]:
        with pytest.raises(InputError, match=message):
            onprobe.transfer(master, lab, spoilt)
    caplog.clear()
    field = replace(field, values=gap, ids=(*field.ids[:19], "typo"))
    result = onprobe.transfer(master, lab, field.rows(range(19, -1, -1)), "pds", skip_unusable=True)
    assert all(sample in caplog.text for sample in ("s19", "typo", "s4"))
    assert len(result.spectra) == 18
    assert sim.rmse(result) < 2 * GOOD


def test_swapped_files_are_noticed(sim, master, caplog):
    onprobe.transfer(master, *sim.pairs(), "offset")
    assert "--lab and --field" not in caplog.text
    onprobe.transfer(master, *sim.pairs()[::-1], "offset")
    assert "--lab and --field swapped" in caplog.text


@pytest.mark.parametrize("value_only", [False, True])
def test_excluded_channels_may_stay_missing_in_a_blend(sim, value_only):
    def gapped(spectra):
        return replace(spectra, values=np.where(spectra.axis == 1200, np.nan, spectra.values))

    master = sim.master({"op": "range", "start": 1000, "stop": 1596, "exclude": [[1200, 1200]]})
    blend = onprobe.transfer(master, *map(gapped, sim.pairs()))
    assert blend.recipe["steps"][0]["method"] == "blend"
    assert sim.rmse(onprobe.compile(blend, value_only=value_only), gapped(sim.field)) < GOOD


def test_a_searched_master_may_lose_its_derivative_and_owns_up_to_its_luck(sim, master):
    def searched(share):
        winner = {"rmse": [share * master.targets[0].fitted_rmse]}
        return replace(master, details={**master.details, "search": {"candidates": [winner], "chosen": 0}})

    def left_out(calibration, **options):
        result = onprobe.transfer(calibration, *sim.pairs(), window=5, rank=2, **options)
        return {row.get("without") for row in result.details["transfer"]["comparison"]}

    assert left_out(master) == left_out(searched(1), keep_steps=True) == {None}
    assert left_out(searched(1)) == left_out(searched(1), data=sim.lab, split="set") == {None, "savgol"}
    fair, lucky = (onprobe.transfer(searched(share), *sim.pairs(), "offset").targets[0] for share in (1, 0.6))
    assert lucky.rmse**2 - fair.rmse**2 == pytest.approx(0.64 * master.targets[0].rmse ** 2)
    assert lucky.half_width > fair.half_width
