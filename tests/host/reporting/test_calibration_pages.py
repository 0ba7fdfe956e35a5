import csv
import io
from dataclasses import replace
from functools import cache

import matplotlib
import numpy as np
import pytest
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import onprobe
import sensors
import soils
from onprobe.pages.page import MOST_ROWS, Page
from onprobe.reporting import table_costs
from onprobe.reporting.spectra_plots import broken_at_gaps
from onprobe.simulation.uv import paper_design
from pages import Parsed, plots, series
from simulated import SAVGOL, mixtures, saved, with_columns

PLS = {"model": {"components": 4}}
USUAL = {"Predicted against measured", "Residuals", "Coefficients", "T² against Q", "Which boards have room"}


@cache
def plain():
    spectra = replace(mixtures(channels=40), axis_unit="nm", quantity="absorbance")
    return onprobe.train(
        with_columns(spectra, set=["train"] * 45 + ["test"] * 15), "a", PLS, split="set", unit="g/L"
    )


def page(source, tmp_path):
    onprobe.report(source, tmp_path / "page.html")
    return Parsed(tmp_path / "page.html")


def test_the_plots_hold_what_scikit_learn_finds():
    calibration, drawn = plain(), plots(plain())
    x, y = calibration.spectra.values, calibration.spectra.numbers("a")
    folds = PredefinedSplit(calibration.details["folds"])
    held_out = [cross_val_predict(PLSRegression(k, scale=False), x, y, cv=folds) for k in range(1, 11)]
    model, test = PLSRegression(4, scale=False).fit(x, y), mixtures(channels=40).values[45:]

    scatter = drawn["Predicted against measured"]
    assert series(scatter, "cross-validation") == pytest.approx(np.array([y, held_out[3]]))
    assert series(scatter, "test")[1] == pytest.approx(model.predict(test))
    assert series(drawn["Residuals"], "cross-validation")[1] == pytest.approx(held_out[3] - y, abs=1e-8)
    assert drawn["Coefficients"].lines[-1].get_ydata() == pytest.approx(model.coef_[0], abs=1e-5)
    curve = drawn["Cross-validation curve"].lines[0].get_ydata()  # it goes on past the recipe's 4 factors
    assert curve == pytest.approx(np.sqrt(np.mean((held_out - y) ** 2, axis=1)))
    assert (scatter.get_xlabel(), drawn["As given"].get_xlabel()) == ("measured a (g/L)", "wavelength (nm)")


def test_a_logarithmic_target_is_plotted_in_its_own_unit_and_the_steps_are_applied():
    spectra = mixtures(30, 40)
    drawn = plots(onprobe.train(spectra, "a", {"steps": [SAVGOL], **PLS}, log10=True))
    measured, predicted = series(drawn["Predicted against measured"], "cross-validation")
    assert measured == pytest.approx(spectra.numbers("a"))
    assert np.median(predicted / measured) == pytest.approx(1, abs=0.05)
    lowest = spectra.values[spectra.numbers("a").argmin()]
    after = drawn["After preprocessing"].lines[0].get_ydata()
    assert np.corrcoef(after, savgol_filter(lowest, 11, 2, deriv=1)[5:-5])[0, 1] > 1 - 1e-9


def test_names_stay_text_in_the_page_its_plots_and_a_spreadsheet(cli, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\frac{$ 土壌 Почва تربة"]
    target, unit = r"_N $x^$ <b>", r"</svg>$\q$&"
    spectra = mixtures(80, 30)
    values = spectra.numbers("a") + np.append([2, -1.5, 1], np.zeros(77))
    spectra = replace(spectra, ids=[*names, *spectra.ids[3:]], properties={target: values})
    data, output = saved(spectra, tmp_path / "data.csv"), tmp_path / "x.opc"
    data.write_text(data.read_text(encoding="utf-8").replace("'=1+1", "=1+1"), encoding="utf-8")
    (recipe := tmp_path / "r.toml").write_text("[model]\ncomponents = 4\n")
    arguments = "--target", target, "--unit", unit, "--recipe", recipe, "-o", output
    with matplotlib.rc_context({"text.usetex": True}):  # a user's own settings
        cli("train", data, *arguments, "--report", tmp_path / "page.html")

    found = Parsed(tmp_path / "page.html")
    assert "3 suspect reference values" in found.verdict
    assert set(names) <= set(found.texts["td"]) & set(found.texts["text"])
    assert f"measured {target} ({unit})" in found.texts["text"]
    ids = [row[0] for row in csv.reader(io.StringIO(cli("predict", output, data).stdout))]
    assert ids[1:4] == [names[0], "'=1+1", names[2]]


def test_text_and_tables_are_cut_and_control_characters_shown():
    made = Page("a\x00b\udc80\u202e")
    made.table(["name"], [["x" * 100_000]] * 5000)
    text = made.html()
    assert r"a\x00b\udc80\u202e" in text and f"the first {MOST_ROWS} of 5,000 rows" in text
    assert len(text.encode()) < 40_000


def test_a_pipeline_without_skill_says_so_first(tmp_path):
    spectra, y = mixtures(40, 30), np.random.default_rng(0).normal(size=40)
    pipeline = make_pipeline(StandardScaler(), PLSRegression(2)).fit(spectra.values, y)
    found = page(
        onprobe.calibrate_pipeline(pipeline, axis=spectra.axis, spectra=spectra.values, targets=y), tmp_path
    )
    assert found.verdict.startswith("No skill") and "expect an error" not in found.verdict
    assert set(found.texts["h3"]) == USUAL | {"As given"}


def test_an_imported_calibration_claims_no_error(cli, tmp_path):
    sensors.imported(sensors.native_cal()).save(tmp_path / "x.opc")
    assert "Calibration" in cli("inspect", tmp_path / "x.opc", "--report", tmp_path / "page.html").stdout
    found = Parsed(tmp_path / "page.html")
    assert found.verdict == "Its error was not measured."
    assert found.texts["h3"] == ["Coefficients", "Simulated input", "Which boards have room"]


def test_test_rows_that_miss_their_intervals_are_in_the_verdict(tmp_path):
    spectra = mixtures(channels=30, set=["train"] * 45 + ["test"] * 15)
    spectra = with_columns(spectra, a=spectra.numbers("a") + 0.5 * (np.arange(60) >= 45))
    assert "miss their intervals" in page(onprobe.train(spectra, "a", PLS, split="set"), tmp_path).verdict


def test_a_stored_search_still_lists_its_choice(tmp_path):
    calibration = onprobe.train(mixtures(30, 24), "a", PLS, folds=4)
    tried = [
        {"method": name, "components": [3], "mae": [0.1], "rmse": [0.2]} for name in ("pls", "snv > pls")
    ]
    search = {"targets": ["a"], "candidates": tried, "chosen": 1}
    cells = page(replace(calibration, details={**calibration.details, "search": search}), tmp_path).texts[
        "td"
    ]
    assert cells[cells.index("chosen") + 1] == "snv > pls"


def test_selected_samples_are_shown_on_principal_components(tmp_path):
    spectra = mixtures(channels=30)
    onprobe.train(spectra, "a", PLS, select={"method": "duplex", "k": 20}).save(tmp_path / "x.opc")
    calibration, pca = onprobe.load(tmp_path / "x.opc"), PCA(2).fit(spectra.values)
    axes = plots(calibration)["Chosen by duplex"]
    assert np.abs(series(axes, "training: 20").T) == pytest.approx(
        np.abs(pca.transform(calibration.spectra.values))
    )
    assert series(axes, "not used").shape == (2, 20)
    assert f"{pca.explained_variance_ratio_[0]:.1%}" in axes.get_xlabel()


def test_turbidity_has_its_own_plots():
    drawn = plots(onprobe.train(paper_design(), "nitrate", "uv-nitrate", split="set", folds=3))
    assert {"Where turbidity acts alone", "Interval PLS", "Without and with compensation: test"} <= set(drawn)


def test_errors_by_soil_and_a_library_alone(tmp_path):
    calibration = soils.trained()
    axes = plots(calibration)["Error of nitrate"]
    names = [label.get_text() for label in axes.get_yticklabels()]
    expected = {
        soil["soil"]: soil["rmse"]["nitrate"] for soil in soils.note(calibration, "errors_by_soil")["soils"]
    }
    assert dict(zip(names, series(axes, "test")[0], strict=True)) == expected
    library = soils.fitted(target="soil", steps=soils.STEPS[:2], model={"kind": "pls"})
    assert "of 107 spectra find their soil" in page(library, tmp_path).verdict


@pytest.mark.parametrize("shift", [0, 1])
def test_a_transfer_says_whether_it_helps(cli, tmp_path, shift):
    plain().save(master := tmp_path / "x.opc")
    lab = mixtures(12, 40, seed=1)
    field = replace(lab, values=np.roll(lab.values, shift, axis=1))
    files = "--lab", saved(lab, tmp_path / "lab.csv"), "--field", saved(field, tmp_path / "field.csv")
    more = ("--grid", tmp_path / "grid.csv") if shift else ()
    cli(
        "transfer",
        master,
        *files,
        "--method",
        "pds",
        *more,
        "-o",
        tmp_path / "y.opc",
        "--report",
        tmp_path / "p.html",
    )
    found = Parsed(tmp_path / "p.html")
    assert ("Nothing beats doing nothing" in found.verdict) == (not shift)
    assert USUAL | {"F and θ", "Field less laboratory"} <= set(found.texts["h3"])
    assert ("How many pairs are needed" in found.texts["h2"]) == bool(shift)


def test_the_page_stays_small_with_many_spectra(tmp_path):
    calibration = onprobe.train(mixtures(6000, 20), "a", PLS, folds=2, order="shuffled")
    assert set(page(calibration, tmp_path).texts["h3"]) >= USUAL
    assert (tmp_path / "page.html").stat().st_size < 1_000_000  # as vectors, its points alone would take 2 MB


def test_a_failed_compile_costs_only_that_section(tmp_path, monkeypatch):
    def refuse(*_):
        raise onprobe.CheckFailed("over the error budget")

    monkeypatch.setattr(table_costs, "draft", refuse)
    found = page(plain(), tmp_path)
    assert found.verdict.startswith("It does not compile")
    assert USUAL - set(found.texts["h3"]) == {"Which boards have room"}


def test_no_line_crosses_channels_that_were_left_out():
    axis, values = broken_at_gaps(np.array([1.0, 2, 3, 20, 21, 23, 25]), np.ones((2, 7)))
    assert np.flatnonzero(np.isnan(axis)).tolist() == [3] and np.isnan(values[3]).all()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nowhere/page.html", "there is no folder"),
        ("x.opc", "both name"),
        ("data.csv", "is an input"),
        ("n" * 300 + ".html", "cannot write"),
    ],
    ids=["folder", "output", "input", "long"],
)
def test_a_report_that_cannot_be_written_is_refused_before_the_work(cli, tmp_path, name, cause):
    (data := tmp_path / "data.csv").write_text("not even read")
    result = cli(
        "train", data, "--target", "a", "-o", tmp_path / "x.opc", "--report", tmp_path / name, status=2
    )
    assert cause in result.stderr
    assert list(tmp_path.iterdir()) == [data] and data.read_text() == "not even read"


def test_report_refuses_its_own_source_and_other_things(tmp_path):
    plain().save(path := tmp_path / "x.opc")
    with pytest.raises(onprobe.InputError, match="is an input"):
        onprobe.report(path, path)
    with pytest.raises(onprobe.InputError, match="not of Spectra"):
        onprobe.report(plain().spectra, tmp_path / "page.html")


@pytest.mark.parametrize(("rows", "channels", "supported"), [(8, 40, 7), (60, 3, 3)])
def test_the_curve_ends_where_few_rows_or_channels_do(rows, channels, supported):
    spectra = mixtures(channels=channels).rows(np.arange(rows))
    drawn = plots(onprobe.train(spectra, "a", {"model": {"components": 3}}))
    assert len(drawn["Cross-validation curve"].lines[0].get_ydata()) == supported
