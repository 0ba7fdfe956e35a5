"""scikit-learn's estimators and containers, and other people's own."""

import numpy as np
import pandas as pd
import pytest
from chemotools.baseline import CubicSplineCorrection, NonNegative
from chemotools.regression import PLSRegression as KernelPLS
from chemotools.scatter import StandardNormalVariate
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor, VotingRegressor
from sklearn.feature_selection import SelectFromModel, SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer as Function
from sklearn.svm import SVR

import onprobe
import onprobe_hil
from onprobe import steps
from pipeline_cases import AXIS, BOTH, NEW, X, Y, assert_compiles, calibrate, table_values
from runtimes import need


def pls(*before):
    return make_pipeline(*before, PLSRegression(3, scale=False))


def ridge(*before):
    return make_pipeline(*before, lm.Ridge(1e-3))


def in_place(x):
    x -= x.min(axis=1, keepdims=True)
    x /= np.linalg.norm(x, axis=1)[:, None]
    return x


ESTIMATORS = {
    "bare PLS": PLSRegression(4),
    "kernel PLS": KernelPLS(4),
    "least squares on a few channels": make_pipeline(SelectKBest(f_regression, k=8), lm.LinearRegression()),
    "one channel": make_pipeline(SelectKBest(f_regression, k=1), lm.LinearRegression()),
    "lasso": make_pipeline(pre.StandardScaler(), lm.Lasso(0.01, max_iter=10000)),
    "linear SVR": make_pipeline(pre.RobustScaler(), SVR(kernel="linear")),
    "gamma": make_pipeline(pre.StandardScaler(), lm.GammaRegressor(alpha=0.01)),
    "tweedie": make_pipeline(pre.StandardScaler(), lm.TweedieRegressor(alpha=0.01)),
    "vote": VotingRegressor([("a", lm.Ridge(1e-3)), ("b", lm.BayesianRidge())]),
    "PCR": make_pipeline(PCA(5, whiten=True), lm.LinearRegression()),
    "quadratic PCR": ridge(PCA(4), pre.PolynomialFeatures(3)),
    "nested": Pipeline(
        [("a", make_pipeline(StandardNormalVariate(), "passthrough")), ("b", None), ("c", pls())]
    ),
    "union": ridge(
        FeatureUnion(
            [("a", make_pipeline(pre.Normalizer(), PCA(3))), ("b", "passthrough"), ("c", "drop")],
            transformer_weights={"a": 2.0},
        )
    ),
    "columns": pls(
        ColumnTransformer(
            [("a", StandardNormalVariate(), slice(0, 30)), ("b", "drop", [30, -1]), ("c", PCA(), [])],
            remainder="passthrough",
        )
    ),
    "mask": pls(ColumnTransformer([("a", pre.Normalizer("l1"), AXIS > 1200)])),
    "prefit": pls(SelectFromModel(lm.Ridge(1e-3).fit(X, Y), prefit=True)),
    "frozen": pls(FrozenEstimator(pre.StandardScaler().fit(NEW))),
    "imputer": pls(SimpleImputer()),
    "in place": pls(pre.StandardScaler(copy=False), Function(in_place)),
    "max norm": pls(pre.Normalizer("max")),
    "clipping": pls(pre.MinMaxScaler((-1, 2), clip=True)),
    "non-negative that fires": pls(pre.StandardScaler(), NonNegative()),
    "search": GridSearchCV(pls(StandardNormalVariate()), {"plsregression__n_components": [1, 4]}, cv=3),
    "search inside": make_pipeline(pre.Normalizer(), GridSearchCV(lm.Ridge(), {"alpha": [1e-3, 1]}, cv=3)),
    "log target": TransformedTargetRegressor(pls(pre.Normalizer()), func=np.log, inverse_func=np.exp),
    "log1p target": TransformedTargetRegressor(pls(), func=np.log1p, inverse_func=np.expm1),
    "root target": TransformedTargetRegressor(pls(), func=np.sqrt, inverse_func=np.square),
    "scaled target": make_pipeline(
        pre.Normalizer(), TransformedTargetRegressor(pls(), transformer=pre.StandardScaler())
    ),
    "ours": pls(steps.Range(start=1150, axis=AXIS), steps.Absorbance(), steps.SNV()),
    "ours, with optional operations": pls(steps.EMSC(robust=True), steps.HullBaseline()),
    "ours in a union": pls(make_union(steps.SNV(), steps.Absorbance())),
}
FUNCTIONS = {
    "none": None,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "absorbance": lambda x: np.log10(1 / x),
    "Kubelka-Munk": lambda x: (1 - x) ** 2 / (2 * x),
    "power": lambda x: 10**-x + x**1.5 + np.tanh(x) * np.abs(x),
    "SNV": lambda x: (x - np.mean(x, axis=1, keepdims=True)) / x.std(axis=1, ddof=1)[:, np.newaxis],
    "area": lambda x: np.diff(x / x[:, 5:40].sum(1, keepdims=True), 2),
    "clip": lambda x: np.hstack([np.clip(x, 0.3, 0.5), np.maximum(x, X.mean(axis=0))]),
    "gradient": lambda x: np.gradient(x, AXIS, axis=1),
    "reversed": lambda x: np.cumsum(x[:, ::-1], axis=1),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_equals_predict(name):
    assert_compiles(ESTIMATORS[name].fit(X.copy(), Y))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_equals_predict(name):
    assert_compiles(pls(Function(FUNCTIONS[name])).fit(X, Y))


@pytest.mark.parametrize(
    "model",
    [
        PLSRegression(4),
        MultiOutputRegressor(pls(StandardNormalVariate())),
        TransformedTargetRegressor(pls(), func=np.log10, inverse_func=lambda y: 10**y),
    ],
)
def test_several_targets(model):
    table = assert_compiles(model.fit(X, BOTH), targets=BOTH, names=["fat", "water"], units=["%", "g"])
    assert (list(table.edge.targets), list(table.edge.units)) == (["fat", "water"], ["%", "g"])


@pytest.mark.parametrize("runtime", ["numpy", "micropython", "ulab"])
def test_scaled_pls_keeps_its_centring(runtime):
    random = np.random.default_rng(0)
    spectra = 5 + random.normal(size=(80, 3)) * [0.01, 1, 100]
    y = spectra @ [100, 1, 0.01] + random.normal(0, 0.1, 80)
    model = PLSRegression(2, scale=True).fit(spectra[:60], y[:60])
    table = onprobe.compile_pipeline(model, axis=[1, 2, 3], spectra=spectra[:60], targets=y[:60])
    if runtime == "numpy":
        values = table_values(table, spectra)[:, 0]
    else:
        need(runtime)
        values = [reading.value for reading in onprobe_hil.predict(table.data, spectra, runtime)]
    np.testing.assert_allclose(values, model.predict(spectra), atol=2e-3)
    assert np.abs((spectra @ model.coef_.T + model.intercept_)[:, 0] - values).min() > 100


@pytest.mark.parametrize("model", [PLSRegression(4), ridge(PCA(5)), KernelPLS(4, dtype=np.float32)])
def test_a_model_fitted_in_float32(model):
    model.fit(X.astype(np.float32), Y.astype(np.float32))
    table = onprobe.compile_pipeline(model, AXIS, X.astype(np.float32), Y)
    np.testing.assert_allclose(table_values(table, NEW)[:, 0], np.ravel(model.predict(NEW)), atol=2e-3)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_data_frames_and_named_columns(output):
    frame, new = (pd.DataFrame(values, columns=[f"{at:g}" for at in AXIS]) for values in (X, NEW))
    columns = ColumnTransformer(
        [
            ("a", StandardNormalVariate(), slice("1200", "1400")),
            ("b", Function(lambda part: part[["1510", "1500"]] * 2), ["1500", "1510", "1520"]),
            ("c", Function(np.log), lambda table: list(table.columns[-3:])),
        ]
    )
    pipeline = ridge(columns, pre.StandardScaler()).set_output(transform=output).fit(frame, Y)
    table = assert_compiles(pipeline, new, axis=None, spectra=frame, targets=pd.Series(Y, name="fat"))
    assert (list(table.edge.targets), list(table.edge.axis())) == (["fat"], list(AXIS))
    assert_compiles(pipeline, new)
    with pytest.raises(onprobe.InputError, match="same order"):
        calibrate(pipeline, spectra=frame.iloc[:, ::-1])


class Own(TransformerMixin, BaseEstimator):
    def __init__(self, function):
        self.function = function

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return self.function(X)


class Tweaked(StandardNormalVariate):
    def transform(self, X):
        return super().transform(X) + 0.01 * X


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (Own(lambda x: np.clip(x, 0, None)), "not affine"),
        (Own(lambda x: np.clip(x, -1e9, 1e9)), "only on spectra unlike"),
        (Own(lambda x: np.where(np.abs(x - 1.2) < 0.2, 1, x)), "only on spectra unlike"),
        (Own(lambda x: x.round(4)), "not affine"),
        (Own(lambda x: x + 1e-5 * x**2), "not affine"),
        (Own(lambda x: x - x.mean(axis=0)), "other rows"),
        (Own(lambda x: x if len(x) > 1 else 2 * x), "other rows"),
        (Function(lambda x: x / x.max()), "across the rows"),
        (Function(lambda x: x / 100 if x.max() > 2 else x), "not affine"),
        (Function(np.sin), "numpy.sin"),
        (Tweaked(), "differs from onprobe's formula"),
        (SimpleImputer(missing_values=-999), "does not impute"),
        (pre.QuantileTransformer(n_quantiles=20), "not affine"),
    ],
)
def test_a_step_that_is_not_exact_is_refused_by_name(step, reason):
    pipeline = Pipeline([("outer", FeatureUnion([("inner", step)])), ("pls", pls())]).fit(X, Y)
    name = type(step).__name__
    with pytest.raises(onprobe.InputError, match=rf"step 'outer__inner' \({name}\) cannot be .*{reason}"):
        calibrate(pipeline)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RandomForestRegressor(5, random_state=0), "RandomForestRegressor cannot be compiled"),
        (SVR(), "SVR cannot be compiled"),
        (lm.Lasso(100), "same value for every spectrum"),
        (make_pipeline(pre.StandardScaler(), PCA(2)), r"must end in a regressor.*PCA"),
        (GridSearchCV(lm.Ridge(), {"alpha": [1]}, refit=False), "refit=True"),
        (TransformedTargetRegressor(pls(), transformer=pre.PowerTransformer()), "PowerTransformer"),
        (
            make_pipeline(CubicSplineCorrection([0, 9, 47, 60]), PLSRegression(3)),
            r"PLSRegression.*rounding noise",
        ),
    ],
)
def test_a_model_that_cannot_be_compiled(model, message):
    with pytest.raises(onprobe.InputError, match=message):
        calibrate(model.fit(X, Y))


def test_a_classifier_is_refused():
    with pytest.raises(onprobe.InputError, match="must end in a regressor"):
        calibrate(make_pipeline(lm.RidgeClassifier()).fit(X, Y > 2))


@pytest.mark.parametrize(
    "model",
    [PLSRegression(), pls(steps.SNV()), GridSearchCV(lm.Ridge(), {}), TransformedTargetRegressor(pls())],
)
def test_an_unfitted_model_is_refused(model):
    with pytest.raises(onprobe.InputError, match="not fitted"):
        calibrate(model)
