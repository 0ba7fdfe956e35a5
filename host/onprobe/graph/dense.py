"""What a `network` node means: dense layers in float64, with one activation between each and the next."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sigmoid": expit,
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
}
# Each activation's slope, from its result.
SLOPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sigmoid": lambda y: y * (1 - y),
    "tanh": lambda y: 1 - y * y,
    "relu": lambda y: (y > 0).astype(float),
}


def forward(
    x: np.ndarray, matrices: Sequence[np.ndarray], biases: Sequence[np.ndarray], activation: str
) -> np.ndarray:
    """Each matrix has a row for each of its outputs."""
    lost = (x * 0).sum(axis=1, keepdims=True)  # a saturating unit would make a number of infinity
    for matrix, bias in zip(matrices[:-1], biases, strict=False):
        x = ACTIVATIONS[activation](x @ matrix.T + bias)
    return x @ matrices[-1].T + biases[-1] + lost


def without_sigmoid(
    matrices: Sequence[np.ndarray], biases: Sequence[np.ndarray], activation: str
) -> tuple[list[np.ndarray], list[np.ndarray], str]:
    """The same network with tanh or relu, since sigmoid(x) = (1 + tanh(x / 2)) / 2."""
    matrices, biases = list(matrices), list(biases)
    if activation != "sigmoid":
        return matrices, biases, activation
    for at in range(len(matrices) - 1):
        matrices[at], biases[at], matrices[at + 1] = matrices[at] / 2, biases[at] / 2, matrices[at + 1] / 2
        biases[at + 1] = biases[at + 1] + matrices[at + 1].sum(axis=1)
    return matrices, biases, "tanh"
