"""The list in docs/guides/pipelines.md, against the installed chemotools."""

import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import chemotools
import numpy as np
import pytest
import sklearn
from sklearn.base import BaseEstimator
from sklearn.cross_decomposition import PLSRegression
from sklearn.pipeline import Pipeline

import onprobe
import onprobe_hil
from pipeline_cases import AXIS, NEW, X, Y, assert_compiles, calibrate
from runtimes import need

DOCS = (Path(__file__).parents[4] / "docs/guides/pipelines.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| (yes|no)\b(.*?)\| (.*)", DOCS, re.MULTILINE)
LISTED = {name: verdict for verdict, _, names in ROWS for name in re.findall(r"\w+", names)}
RANDOM = next(names for _, reason, names in ROWS if "random" in reason)
NO_STEPS, OLD_NAMES = ("plotting", "inspector", "datasets"), ("cross_decomposition", "models")
INSTALLED = {
    name: kind
    for package in pkgutil.iter_modules(chemotools.__path__)
    if not package.name.startswith("_") and package.name not in (*NO_STEPS, *OLD_NAMES)
    for name, kind in inspect.getmembers(import_module(f"chemotools.{package.name}"), inspect.isclass)
    if issubclass(kind, BaseEstimator) and hasattr(kind, "transform") and not name.startswith("_")
}

WEIGHTS, PLS = np.linspace(0.5, 2, len(AXIS)), PLSRegression(3, scale=False).fit(X, Y)
CONVERSIONS = [
    pair[::way]
    for pair in [
        ("absorbance", "transmittance"),
        ("reflectance", "kubelka_munk"),
        ("reflectance", "pseudoabsorbance"),
    ]
    for way in (1, -1)
]
SETTINGS = {
    "AddNoise": [{"scale": 0.001}],
    "BandScaler": [
        {},
        {"start": 5, "end": 25, "baseline_correction": True},
        {"start": 1300, "end": 1500, "x_axis": AXIS, "aggregation": "area"},
        {
            "start": 1550,
            "end": 1150,
            "x_axis": AXIS[::-1],
            "aggregation": "area",
            "baseline_correction": True,
        },
    ],
    "BaselineShift": [{"scale": 0.01}],
    "ConstantBaselineCorrection": [{}, {"start": 3, "end": 20}],
    "CubicSplineCorrection": [{"indices": [0, 5, 50, 60]}],
    "ExtendedMultiplicativeScatterCorrection": [
        {},
        {"order": 1, "method": "median", "weights": WEIGHTS, "interferences": X[:2] - X[2:4]},
    ],
    "FractionalShift": [{"shift": 0.5}],
    "IndexSelector": [{"features": np.array([3, 14, 15, 30, 42])}],
    "IndexShift": [{"shift": 1}],
    "IntensityConversion": [{"input_unit": a, "output_unit": b} for a, b in CONVERSIONS],
    "MeanFilter": [{"window_length": 5, "mode": mode} for mode in ("nearest", "wrap", "constant")],
    "MetadataFunctionTransformer": [{"func": lambda X: np.log(X)}],
    "MinMaxScaler": [{}, {"use_min": False}],
    "MultiplicativeScatterCorrection": [{}, {"reference": X[0], "weights": WEIGHTS}],
    "NonNegative": [{}, {"mode": "abs"}],
    "NormScaler": [{"l_norm": order} for order in (1, 2, 3)],
    "PLSRegression": [{"n_components": 4}],
    "PiecewiseDirectStandardization": [{"window_length": 3}],
    "PointScaler": [{}, {"point": 1400, "x_axis": AXIS}],
    "PolynomialCorrection": [{"order": 3}, {"order": 1, "indices": [0, 1, 2, 58, 59, 60]}],
    "RangeCut": [{"start": 1200, "end": 1600, "x_axis": AXIS}],
    "SRSelector": [{"model": PLS, "threshold": 0.1}],
    "SavitzkyGolay": [{}, {"window_length": 11, "polyorder": 3, "deriv": 2, "mode": "interp"}],
    "ScatterShift": [{"multiplicative_scale": 0.1}],
    "SpectrumScale": [{"scale": 0.1}],
    "SubtractReference": [{"reference": X[0]}, {"reference": X[0], "scale_reference": True}],
    "VIPSelector": [{"model": PLS}],
    "XAxisInterpolator": [{"common_x_axis": AXIS[2:-2]}],
}
OTHER_INSTRUMENT = {"X_source": 0.9 * X + 0.1 * np.roll(X, 1, axis=1) + 0.02}
FITTED_WITH = {
    "DirectStandardization": OTHER_INSTRUMENT,
    "PiecewiseDirectStandardization": OTHER_INSTRUMENT,
    "SpectralSpaceTransform": OTHER_INSTRUMENT,
    "ExternalParameterOrthogonalization": {
        "X_external": X[0] + np.outer(Y, AXIS / 1e5) + np.outer(Y**2, X[1])
    },
}


def fitted(name, settings):
    if name == "PLSRegression":  # scikit-learn cannot fit it in the middle of a pipeline
        return INSTALLED[name](**settings).fit(X, Y)
    pipeline = Pipeline([("mine", INSTALLED[name](**settings)), ("pls", PLSRegression(3, scale=False))])
    if name == "XAxisInterpolator":
        with sklearn.config_context(enable_metadata_routing=True):
            pipeline["mine"].set_fit_request(x_axis=True).set_transform_request(x_axis=True)
            return pipeline.fit(X, Y, x_axis=AXIS)
    extra = {f"mine__{key}": value for key, value in FITTED_WITH.get(name, {}).items()}
    return pipeline.fit(X.copy(), Y, **extra)


def cases(verdict):
    return [
        pytest.param(name, settings, id=f"{name}-{number}")
        for name in sorted(INSTALLED)
        if LISTED.get(name) == verdict
        for number, settings in enumerate(SETTINGS.get(name, [{}]))
    ]


def test_the_list_names_every_transformer_and_no_other():
    assert sorted(LISTED) == sorted(INSTALLED)


@pytest.mark.parametrize(("name", "settings"), cases("yes"))
def test_what_is_listed_as_compiling_equals_predict(name, settings):
    assert_compiles(fitted(name, settings))


@pytest.mark.parametrize(("name", "settings"), cases("no"))
def test_the_rest_is_refused_by_name(name, settings):
    reason = "different result each time" if f"`{name}`" in RANDOM else ""
    with pytest.raises(onprobe.InputError, match=rf"step 'mine' \({name}\) cannot be compiled: .*{reason}"):
        calibrate(fitted(name, settings))


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
@pytest.mark.parametrize(
    "name",
    [
        "StandardNormalVariate",
        "ExtendedMultiplicativeScatterCorrection",
        "MinMaxScaler",
        "MeanFilter",
        "RubberbandCorrection",
    ],
)
def test_a_board_agrees_with_predict_and_refuses_a_flat_spectrum(name, runtime):
    need(runtime)
    pipeline = fitted(name, {})
    calibration = calibrate(pipeline)
    *readings, flat = onprobe_hil.predict(
        onprobe.compile(calibration).data, np.vstack([NEW, np.full(len(AXIS), 0.3)]), runtime
    )
    values = [reading.value for reading in readings]
    np.testing.assert_allclose(values, pipeline.predict(NEW), atol=0.02 * calibration.targets[0].rmse)
    assert (flat.value, flat.flags) == (None, ("flat",))


@pytest.mark.parametrize("name", ["RubberbandCorrection", "StandardNormalVariate", "PolynomialCorrection"])
def test_measured_soils_with_scaled_pls(name, shared_data):
    soils = onprobe.read_spectra(shared_data / "tables" / "nirsoil.csv")
    soils = soils.rows(np.isfinite(soils.numbers("Nt")))
    held = np.array(soils.labels("set")) == "test"
    training = soils.rows(~held)
    pipeline = Pipeline([("mine", INSTALLED[name]()), ("pls", PLSRegression(8))])
    pipeline.fit(training.values, training.numbers("Nt"))
    assert_compiles(pipeline, soils.values[held], axis=None, spectra=training, targets="Nt")


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", DOCS, re.DOTALL)[1], {})
    assert "StandardNormalVariate > SavitzkyGolay > PLSRegression" in cli("inspect", "soil.opt").output
    assert "carbon" in cli("inspect", "soil.opc").output
