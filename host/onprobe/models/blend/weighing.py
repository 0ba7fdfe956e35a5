"""How much each member of a blend counts, and how much each reference value does."""

import numpy as np

from onprobe.models.self_tuned import rmse

SLIGHT = 0.01  # a member with less of the weight is left out
FAR = 3.5  # robust deviations
NEIGHBOURS = 40  # rows of like value, which show how large errors are there
SHARES = np.linspace(0, 1, 21)


def by_error(held_out: np.ndarray, y: np.ndarray, power: float) -> np.ndarray:
    """Weights in proportion to the cross-validated RMSE to the minus `power`. `held_out` has a row a member."""
    errors = rmse(held_out - y) + 1e-9 * y.std() + 1e-300
    weights = (errors / errors.min()) ** -power
    weights[weights < min(1, SLIGHT * weights.sum())] = 0
    return weights / weights.sum()


def plain_share(blended: np.ndarray, plain: np.ndarray, y: np.ndarray, most: float, slack: float) -> float:
    """The largest share of a plain model, up to `most`, that raises the cross-validated RMSE by at most `slack`."""
    errors = rmse(blended + SHARES[:, None] * (plain - blended) - y)
    return float(SHARES[(errors <= (1 + slack) * errors[0]) & (most + 1e-9 >= SHARES)].max())


def pulled_in(y: np.ndarray, held_out: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """Reference values, at most FAR deviations from their held-out predictions, and nearer if they were far past.

    An unusual spectrum, or one among values that all err more, is allowed more.
    """
    scale = np.maximum(1, uncertainty / np.median(uncertainty))
    sizes = np.abs(y - held_out) / scale
    nearby = np.empty(len(y))
    for rows in np.array_split(np.argsort(held_out), max(1, len(y) // NEIGHBOURS)):
        nearby[rows] = np.quantile(sizes[rows], 0.8) / 1.282
    limit = FAR * np.maximum(nearby, np.median(sizes) / 0.674)
    far = sizes > limit
    pulled = y.copy()
    kept = limit[far] * np.minimum(1, 2 * limit[far] / sizes[far])
    pulled[far] = held_out[far] + np.sign(y - held_out)[far] * kept * scale[far]
    return pulled
