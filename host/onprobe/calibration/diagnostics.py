"""How far a spectrum lies from the calibration: Hotelling's T² inside the model's space, and Q outside it."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.utils.extmath import randomized_svd

from onprobe.graph import Signal

LIMIT_LEVEL = 0.99
NEGLIGIBLE = 1e-9  # a direction this much weaker than the first is rounding noise
LEAST_Q = 1e-10  # of a spectrum's own sum of squares; float32 can tell no less
FEWEST_SET_APART = 2000  # weights; fewer would not repay the extra operations


@dataclass(frozen=True)
class Subspace:
    """Orthonormal rows of `basis`, along which the calibration's scores are uncorrelated, widest first."""

    centre: np.ndarray
    basis: np.ndarray
    spreads: np.ndarray

    @classmethod
    def principal(cls, z: np.ndarray, components: int) -> "Subspace":
        """The first principal components, or as many as the rows support."""
        centre = z.mean(axis=0)
        if min(z.shape) > 1000:
            _, sizes, basis = randomized_svd(z - centre, components, n_oversamples=30, random_state=0)
        else:
            _, sizes, basis = np.linalg.svd(z - centre, full_matrices=False)
        kept = min(components, int(np.sum(sizes > max(NEGLIGIBLE * sizes[0], 1e-13 * np.linalg.norm(z)))))
        return cls(centre, basis[:kept].copy(), sizes[:kept] / np.sqrt(max(1, len(z) - 1)))

    def first(self, components: int) -> "Subspace":
        return Subspace(self.centre, self.basis[:components], self.spreads[:components])

    def distances(self, z: np.ndarray) -> np.ndarray:
        """T² and Q, as two columns."""
        scores = (z - self.centre) @ self.basis.T
        residual = z - self.centre - scores @ self.basis
        return np.column_stack([np.sum((scores / self.spreads) ** 2, axis=1), np.sum(residual**2, axis=1)])

    def lower(self, z: Signal, q_limit: float) -> tuple[Signal, Signal]:
        """T² and Q. The residual is formed, because float32 would lose it in a difference of sums of squares.

        The wide components come off first. The rest, together well under the limit of Q, then fit in 8 bits.
        """
        wide = int(np.sum(np.cumsum(self.spreads[::-1] ** 2) > q_limit / 5))
        worth_it = wide > 0 and self.basis[wide:].size >= FEWEST_SET_APART
        residual, squares = z - self.centre, []
        for block in (slice(wide), slice(wide, None)) if worth_it else (slice(None),):
            scores = residual.map(self.basis[block])
            residual = residual - scores.map(self.basis[block].T)
            squares.append((scores / self.spreads[block]).reduce("sumsq"))
        return sum(squares[1:], squares[0]), residual.reduce("sumsq")


def upper_limit(held_out: np.ndarray, level: float) -> float | None:
    """The value that a new one stays under with at least this probability; None if there are too few to say."""
    rank = int(np.ceil((len(held_out) + 1) * level))
    return float(np.sort(held_out)[rank - 1]) if rank <= len(held_out) else None


def held_out_limit(values: np.ndarray) -> float:
    """The limit of a squared distance. With under 99 values, the tail is that of a χ² with their mean and variance."""
    if (limit := upper_limit(values, LIMIT_LEVEL)) is not None:
        return limit
    mean, variance = values.mean(), values.var(ddof=1)
    if variance <= 1e-12 * mean**2:
        return float(values.max())
    return float(
        max(values.max(), stats.chi2.ppf(LIMIT_LEVEL, 2 * mean**2 / variance) * variance / (2 * mean))
    )


def distance_limits(held_out: np.ndarray, z: np.ndarray) -> dict[str, float]:
    """Limits for T² and Q from spectra that their model had not seen; its own rows fit it too well."""
    limits = dict(zip(("t2", "q"), map(held_out_limit, held_out.T), strict=True))
    limits["q"] = max(limits["q"], LEAST_Q * float(np.mean(np.sum(z**2, axis=1))))
    return limits


def half_width(residuals: np.ndarray) -> float:
    """Half of a 95% interval, from cross-validation residuals. With under 19 of them, from Student's t."""
    count = len(residuals)
    from_t = stats.t.ppf(0.975, count - 1) * np.sqrt(np.mean(residuals**2) * (1 + 1 / count))
    limit = upper_limit(np.abs(residuals), 0.95)
    return float(from_t if limit is None else limit)
