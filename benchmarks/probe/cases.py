"""Five calibrations on simulated spectra, each as a fitted pipeline and as plain stages for the other peers."""

from dataclasses import dataclass

import numpy as np
from chemotools.adaptation import PiecewiseDirectStandardization
from chemotools.derivative import SavitzkyGolay
from chemotools.feature_selection import RangeCut
from chemotools.scatter import StandardNormalVariate
from scipy.signal import savgol_coeffs
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

import onprobe

CHANNELS, ROWS, WINDOW, PDS_WINDOW, FACTORS = 700, 300, 11, 31, 20
FULL_LIGHT = 60000.0  # counts
NAMES = ("linear", "snv", "pds", "turbidity", "network")


class Turbidity(TransformerMixin, BaseEstimator):
    """Take off a * area + b, the area being that of the channels where only particles absorb."""

    def fit(self, X, y=None):
        self.area_ = (np.arange(X.shape[1]) >= X.shape[1] // 4) * 1.0
        self.a_, self.b_ = np.polyfit(X @ self.area_, X, 1)
        return self

    def transform(self, X):
        return X - np.outer(X @ self.area_, self.a_) - self.b_


@dataclass
class Case:
    """A stage is a name and its arrays; device.py says what each means."""

    name: str
    pipeline: Pipeline
    stages: list[tuple]
    spectra: np.ndarray
    y: np.ndarray

    @property
    def diagnostics(self):
        return self.stages[-1][0] == "diagnostics"

    @property
    def counts(self):
        return np.rint(FULL_LIGHT * 10**-self.spectra)

    @property
    def line(self):
        return ",".join(f"{count:.0f}" for count in self.counts[0]).encode() + b"\n"

    def calibration(self, from_counts=False):
        absorbance = FunctionTransformer(lambda counts: np.log10(FULL_LIGHT / counts)).fit(self.counts)
        steps = [("absorbance", absorbance)] * from_counts + self.pipeline.steps
        spectra = self.counts if from_counts else self.spectra
        return onprobe.calibrate_pipeline(
            Pipeline(steps), np.arange(spectra.shape[1]), spectra, self.y, folds=3
        )

    def table(self, from_counts=False):
        return onprobe.compile(self.calibration(from_counts), value_only=not self.diagnostics)


def _soils(random, channels):
    """Forty constituents, so that twenty factors have something to find."""
    position = np.linspace(0, 1, channels)
    bands = np.exp(-(((position - random.random((40, 1))) / random.uniform(0.01, 0.1, (40, 1))) ** 2))
    amounts = random.lognormal(0, 0.3, (ROWS, 40))
    spectra = 0.02 * amounts @ bands + random.uniform(0.2, 0.4, (ROWS, 1))
    return spectra + random.normal(0, 5e-5, spectra.shape), amounts[
        :, bands.sum(axis=1).argmin()
    ] + random.normal(0, 0.05, ROWS)


def _waters(random):
    wavelengths, nitrate = np.arange(200, 401), random.uniform(0.2, 5, ROWS)
    particles = random.uniform(0, 0.3, (ROWS, 1)) * (200 / wavelengths) ** random.normal(1.2, 0.05, (ROWS, 1))
    spectra = 0.2 * nitrate[:, None] * np.exp(-(((wavelengths - 203) / 17) ** 2)) + particles + 0.02
    return spectra + random.normal(0, 3e-4, spectra.shape), nitrate + random.normal(0, 0.03, ROWS)


def build(name):
    random = np.random.default_rng(0)
    spectra, y = _waters(random) if name == "turbidity" else _soils(random, CHANNELS)
    steps = [SavitzkyGolay(WINDOW, 2, 1), RangeCut(WINDOW // 2, CHANNELS - WINDOW // 2)]
    stages = [("savgol", savgol_coeffs(WINDOW, 2, 1, use="dot"))]
    model = PLSRegression(FACTORS, scale=False)
    if name == "turbidity":
        fitted = Turbidity().fit(spectra)
        steps, stages = [Turbidity()], [("turbidity", fitted.area_, fitted.a_, fitted.b_)]
        model = PLSRegression(4, scale=False)
    elif name == "snv":
        steps, stages = [*steps, StandardNormalVariate()], [*stages, ("snv",)]
    elif name == "pds":
        derivative = make_pipeline(*map(clone, steps)).fit(spectra)
        lab, spectra = spectra, 1.1 * spectra + 0.05 + random.normal(0, 5e-5, spectra.shape)
        pds = PiecewiseDirectStandardization(PDS_WINDOW // 2, 2, scale=False, storage="band")
        pds.fit(derivative.transform(spectra[:40]), X_source=derivative.transform(lab[:40]))
        steps, stages = [*steps, FrozenEstimator(pds)], [*stages, _band(pds)]
    elif name == "network":
        steps = [*steps, PCA(FACTORS, whiten=True, random_state=0)]
        model = MLPRegressor(hidden_layer_sizes=(16,), solver="lbfgs", alpha=1, max_iter=2000, random_state=0)
    pipeline = make_pipeline(*steps, model).fit(spectra, y)

    centre = pipeline[:-1].transform(spectra).mean(axis=0)
    if name == "network":
        pca = pipeline[-2]
        scores = pca.components_ / np.sqrt(pca.explained_variance_)[:, None]
        (hidden, last), (hidden_bias, last_bias) = model.coefs_, model.intercepts_
        stages += [("dense", scores, -scores @ pca.mean_), ("dense", hidden.T, hidden_bias), ("relu",)]
        stages.append(("regress", np.zeros(16), last[:, 0], last_bias))
    elif name in ("snv", "turbidity"):
        arrays = (
            model.x_rotations_.T,
            model.x_loadings_,
            1 / model.x_scores_.var(axis=0, ddof=1),
            model.y_loadings_[0],
        )
        stages.append(("diagnostics", centre, *arrays, model.intercept_))
    else:
        stages.append(("regress", centre, model.coef_[0], model.intercept_))
    return Case(name, pipeline, stages, spectra, y)


def _band(pds):
    """A row of weights for each channel, over the spectrum padded with zeros by half a window."""
    count, half = len(pds.bias_), PDS_WINDOW // 2
    matrix = np.pad((pds.transform(np.eye(count)) - pds.bias_).T, ((0, 0), (half, half)))
    return "pds", np.array([matrix[row, row : row + PDS_WINDOW] for row in range(count)]), pds.bias_
