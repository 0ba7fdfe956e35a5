import numpy as np

from onprobe import Spectra
from onprobe.compiler.fold import fold
from onprobe.graph import Tracer


def test_a_fitted_baseline_before_a_model_folds_into_one_vector():
    random = np.random.default_rng(0)
    spectra, left, right = (random.normal(size=shape) for shape in ((5, 200), (200, 3), (3, 200)))
    model = random.normal(size=200)
    tracer = Tracer(Spectra(spectra, np.arange(200)))
    x = tracer.spectrum
    graph = fold(tracer.graph({"y": (x - x.map(right).map(left)).dot(model)}))
    assert [node.size for node in graph.nodes] == [200, 1]
    np.testing.assert_allclose(
        graph.run(spectra)[0]["y"][:, 0], (spectra - spectra @ right.T @ left.T) @ model
    )
