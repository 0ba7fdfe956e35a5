"""The estimators that are not affine but have an exact form on the probe.

To add one, transformer or regressor, register a function here. Its result is always proved against the
estimator's own `transform` or `predict`. It returns None for settings that make the estimator affine.
"""

import operator
from functools import reduce, singledispatch
from typing import Any

import numpy as np
from chemotools import baseline, physics, scale, scatter
from scipy import sparse
from sklearn import linear_model, neural_network, preprocessing

from onprobe.fitting.pipelines.arithmetic import norm, ratio
from onprobe.fitting.pipelines.foreign import NotCompilable
from onprobe.graph import Signal
from onprobe.steps.absorbance import LEAST_LIGHT
from onprobe.steps.normalise import rounding_noise, standardised
from onprobe_shared.flags import DARK, NOT_FINITE

UNSCALED_BAND = 1.01e-8  # chemotools leaves a spectrum as it is below this; the probe refuses it


@singledispatch
def formula(estimator: Any, x: Signal) -> Signal | None:
    return None


@formula.register(scatter.StandardNormalVariate)
def _snv(step: Any, x: Signal) -> Signal:
    return standardised(x, ddof=0)


@formula.register(scatter.MultiplicativeScatterCorrection)
def _msc(step: Any, x: Signal) -> Signal:
    slope, offset = step.pinv_A_ * step.weights_
    return _over_slope(x - x.dot(offset), x, slope)


@formula.register(scatter.ExtendedMultiplicativeScatterCorrection)
def _emsc(step: Any, x: Signal) -> Signal:
    fit = np.linalg.pinv(step.WA_, max(step.WA_.shape) * np.finfo(float).eps) * step.weights_.T
    unwanted = np.arange(len(fit)) != step.order + 1
    return _over_slope(x - x.map(fit[unwanted]).map(step.A_[:, unwanted]), x, fit[step.order + 1])


def _over_slope(corrected: Signal, x: Signal, slope: np.ndarray) -> Signal:
    return ratio(corrected, x.dot(slope), rounding_noise(x) * np.abs(slope).sum())


@formula.register(scale.NormScaler)
def _norm_scaler(step: Any, x: Signal) -> Signal:
    return ratio(x, norm(x, step.l_norm))


@formula.register(preprocessing.Normalizer)
def _normalizer(step: Any, x: Signal) -> Signal:
    size = norm(x, {"l1": 1, "l2": 2, "max": np.inf}[step.norm])
    return ratio(x, size, noise=11 * np.finfo(float).eps)  # under 10, scikit-learn does not divide


@formula.register(scale.MinMaxScaler)
def _min_max_scaler(step: Any, x: Signal) -> Signal:
    lifted = x - x.reduce("min") if step.use_min else x
    return ratio(lifted, lifted.reduce("max"), rounding_noise(x))


@formula.register(scale.PointScaler)
def _point_scaler(step: Any, x: Signal) -> Signal:
    return ratio(x, x[[step.point_index_]], rounding_noise(x))


@formula.register(scale.BandScaler)
def _band_scaler(step: Any, x: Signal) -> Signal:
    band = slice(step.start_index_, step.end_index_)
    places = (np.arange(len(x)) if step.axis_values_ is None else step.axis_values_)[band].astype(float)
    weights = np.full(len(places), 1 / len(places))
    if step.aggregation == "area":
        weights = np.convolve(np.diff(places), [0.5, 0.5])
    if step.baseline_correction:
        along = (places - places[0]) / (places[-1] - places[0])
        weights[[0, -1]] -= weights @ (1 - along), weights @ along
    return ratio(x, x[band].dot(weights), UNSCALED_BAND)


@formula.register(physics.IntensityConversion)
def _intensity_conversion(step: Any, x: Signal) -> Signal:
    if step.input_unit in ("absorbance", "pseudoabsorbance"):
        return (x * -np.log(10)).apply("exp")
    if step.input_unit == "kubelka_munk":
        x.require(NOT_FINITE, low=0.0)
        x.require(DARK, high=0.5 / LEAST_LIGHT)
        return 1.0 / (x + 1.0 + (x * (x + 2.0)).apply("sqrt"))  # the root that float32 does not cancel
    x.require(DARK, low=LEAST_LIGHT)
    if step.output_unit == "kubelka_munk":
        absorbed = 1.0 - x
        return absorbed * absorbed / x / 2
    return x.apply("log") / -np.log(10)


@formula.register(baseline.NonNegative)
def _non_negative(step: Any, x: Signal) -> Signal:
    return x.clip(low=0.0) if step.mode == "zero" else x.apply("abs")


@formula.register(baseline.RubberbandCorrection)
def _rubberband(step: Any, x: Signal) -> Signal:
    return x - x.derive("hull", len(x), positions=np.arange(len(x), dtype=float), upper=False)


@formula.register(preprocessing.MinMaxScaler)
def _clipping_min_max(step: Any, x: Signal) -> Signal | None:
    return (x * step.scale_ + step.min_).clip(*map(float, step.feature_range)) if step.clip else None


@formula.register(preprocessing.MaxAbsScaler)
def _clipping_max_abs(step: Any, x: Signal) -> Signal | None:
    return (x / step.scale_).clip(-1.0, 1.0) if getattr(step, "clip", False) else None


@formula.register(preprocessing.PolynomialFeatures)
def _polynomial_features(step: Any, x: Signal) -> Signal:
    if len(x) > 100:
        raise NotCompilable(f"it multiplies {len(x)} inputs, and at most 100 are taken; put PCA before it")
    left, factors = step.powers_.copy(), []
    while left.any():  # each round takes one factor from every term; a finished term is multiplied by 1
        rows = np.flatnonzero(left.any(axis=1))
        columns = left[rows].argmax(axis=1)
        picks = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=left.shape)
        factors.append(x.map(picks, 1.0 - left.any(axis=1)))
        left[rows, columns] -= 1
    return reduce(operator.mul, factors)


@formula.register(linear_model.PoissonRegressor)
@formula.register(linear_model.GammaRegressor)
@formula.register(linear_model.TweedieRegressor)
def _generalised_linear(model: Any, x: Signal) -> Signal | None:
    link = getattr(model, "link", "log")
    if link == "identity" or (link == "auto" and model.power <= 0):
        return None
    return (x.dot(model.coef_) + float(model.intercept_)).apply("exp")


@formula.register(neural_network.MLPRegressor)
def _perceptron(model: Any, x: Signal) -> Signal:
    matrices = [weights.T.astype(float) for weights in model.coefs_]
    biases = [bias.astype(float) for bias in model.intercepts_]
    if model.activation == "identity" or len(matrices) == 1:
        for matrix, bias in zip(matrices, biases, strict=True):
            x = x.map(matrix, bias)
    else:
        activation = model.activation.replace("logistic", "sigmoid")
        x = x.derive("network", model.n_outputs_, matrices=matrices, biases=biases, activation=activation)
    return x.apply("exp") if model.out_activation_ == "exp" else x
