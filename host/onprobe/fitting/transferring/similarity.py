"""How alike two spectra of one sample are (Ji et al. 2015, equations 1 and 2)."""

import numpy as np


def similarity(lab: np.ndarray, field: np.ndarray) -> np.ndarray:
    """For each pair of rows, the spectral correlation F and the spectral angle θ in radians, as two columns."""
    correlation = _cosine(lab - lab.mean(axis=1, keepdims=True), field - field.mean(axis=1, keepdims=True))
    return np.column_stack([correlation, np.arccos(_cosine(lab, field))])


def _cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.clip(np.sum(a * b, axis=1) / np.sqrt(np.sum(a * a, axis=1) * np.sum(b * b, axis=1)), -1, 1)
