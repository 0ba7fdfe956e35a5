"""PLS for one target on many subsets of the same rows at once, which makes a search a few large matrix products."""

from collections.abc import Iterator

import numpy as np

EXHAUSTED = 1e-9  # of a score's size before the earlier ones came off it: what is left is rounding


def pls_predictions(z: np.ndarray, y: np.ndarray, fitted: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """For 1, 2, ... `most` factors, what each model predicts for every row.

    `fitted` has one mask of rows for each model; so has each result. Past the rank, a prediction stays as it is.
    """
    z = z - z.mean(axis=0)
    z /= np.abs(z).max() or 1.0
    kernel = z @ z.T if len(z) < 2 * z.shape[1] else None
    weights = fitted.astype(float)
    # Scores are orthonormal on a model's own rows. The first is constant, and so does the centring.
    scores = np.empty((len(fitted), most + 1, len(z)))
    scores[:, 0] = 1 / np.sqrt(weights.sum(axis=1, keepdims=True))
    predictions = np.zeros(fitted.shape) + (weights @ y / weights.sum(axis=1))[:, None]
    for count in range(1, most + 1):
        residuals = weights * (y - predictions)
        score = residuals @ z @ z.T if kernel is None else residuals @ kernel
        before, earlier = _sizes(score, weights), scores[:, :count]
        for _ in range(2):  # once leaves too much rounding
            score -= ((earlier @ (score * weights)[:, :, None]).mT @ earlier)[:, 0]
        sizes = _sizes(score, weights)
        scores[:, count] = score = score / np.where(sizes > EXHAUSTED * before, sizes, np.inf)
        predictions = predictions + score * np.sum(score * residuals, axis=1, keepdims=True)
        yield predictions


def _sizes(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(weights * scores**2, axis=1, keepdims=True))
