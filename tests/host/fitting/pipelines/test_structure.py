"""A probed matrix comes back with its structure, so the table stays small."""

import numpy as np
import pytest
from chemotools import baseline, derivative, scatter, smooth
from sklearn.cross_decomposition import PLSRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import onprobe
from onprobe.compiler.costs import costs
from onprobe.compiler.fold import fold
from onprobe.compiler.forms import recognise, stacked
from onprobe.fitting.pipelines.chain import Part
from onprobe.fitting.pipelines.lowering import lower
from onprobe.graph import Tracer
from pipeline_cases import simulate

CHANNELS = 600
AXIS = np.linspace(1100, 1700, CHANNELS)
X, BOTH = simulate(40, seed=3, axis=AXIS)
RANDOM = np.random.default_rng(0)
LEFT, RIGHT = RANDOM.normal(size=(CHANNELS, 3)), RANDOM.normal(size=(3, CHANNELS))
GAINS = RANDOM.uniform(0.5, 20, CHANNELS)


@pytest.mark.parametrize(
    ("step", "most_weights"),
    [
        (derivative.SavitzkyGolay(21, 2, 1, mode="interp"), 21 * 21 + 3),
        (derivative.SavitzkyGolay(21, 2, 1), 21),
        (derivative.SavitzkyGolay(7, 2, 2, mode="mirror"), 7),
        (smooth.MeanFilter(5), 25),
        (StandardScaler(), CHANNELS),
        (baseline.LinearCorrection(), 4 * CHANNELS + 2),
        (baseline.ConstantBaselineCorrection(0, 10), CHANNELS + 20),
        (baseline.PolynomialCorrection(3), 8 * CHANNELS + 2),
        (FunctionTransformer(lambda x: x @ LEFT @ RIGHT[:, :400]), 3 * (CHANNELS + 400)),
        (FunctionTransformer(lambda x: x * GAINS + x @ LEFT @ RIGHT + 1), 7 * CHANNELS),
        (FunctionTransformer(lambda x: (x + np.roll(x, 1, axis=1) * GAINS)[:, 1:]), 2 * CHANNELS),
        (FunctionTransformer(lambda x: np.fft.irfft(np.fft.rfft(x))), CHANNELS),
    ],
)
def test_few_weights_are_stored(step, most_weights):
    tracer = Tracer(onprobe.Spectra(X, AXIS))
    graph = fold(tracer.graph({"y": lower(Part("", step.fit(X)), "transform", tracer.spectrum)}))
    forms = [recognise(matrix) for node in graph.nodes[1:] for _, matrix in stacked(node) or node.terms]
    assert sum(form.weights.size for form in forms if not form.is_sign) <= most_weights
    noise = RANDOM.normal(size=(5, CHANNELS))
    np.testing.assert_allclose(graph.run(noise)[0]["y"], step.transform(noise), atol=1e-8)


@pytest.mark.parametrize(
    ("step", "vectors"),
    [
        (derivative.SavitzkyGolay(11, 2, 1), 1),
        (smooth.WhittakerSmooth(), 1),
        (baseline.PolynomialCorrection(3), 1),
        (baseline.LinearCorrection(), 1),
        (scatter.MultiplicativeScatterCorrection(), 2),
        (scatter.ExtendedMultiplicativeScatterCorrection(), 2),
    ],
)
def test_value_only_folds_to_dot_products(step, vectors):
    pipeline = make_pipeline(step, PLSRegression(3, scale=False)).fit(X, BOTH[:, 0])
    table = onprobe.compile_pipeline(pipeline, AXIS, X, BOTH[:, 0], value_only=True, folds=3)
    screen = 1  # the sum of squares that finds a value that is not finite
    assert costs(table.data).multiplications < (vectors + screen + 0.2) * CHANNELS
