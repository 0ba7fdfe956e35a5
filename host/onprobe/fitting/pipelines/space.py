"""Where in a chain T² and Q are measured."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import orth
from sklearn.decomposition import PCA, IncrementalPCA, TruncatedSVD

from onprobe.calibration.diagnostics import Subspace
from onprobe.fitting.pipelines.chain import Chain, Part, flattened
from onprobe.fitting.pipelines.foreign import blamed, call
from onprobe.fitting.pipelines.probing import probe
from onprobe.graph import Signal

MOST_PRINCIPAL, EXPLAINED = 10, 0.999
CONSTANT = 1e-10  # of the widest channel's spread


@dataclass(frozen=True)
class Space:
    """A subspace of what the first `place` steps give, once that is multiplied by `gains`."""

    place: int
    gains: np.ndarray
    subspace: Subspace
    components: int | None  # of the user's own model

    @classmethod
    def of(cls, chain: Chain, spectra: np.ndarray, principal: int | None = None) -> "Space":
        """That of the first PLS or PCA, since whatever it drops no later step can see.

        Without one, `principal` components of what the model is given.
        """
        parts = [*chain.steps, chain.model]
        place = next((at for at, part in enumerate(parts) if _projects(part.estimator)), len(chain.steps))
        z, owner = _input_of(chain, place, spectra), parts[place]
        gains = np.isfinite(z).all(axis=0).astype(float)
        z = np.where(gains, z, 0)
        if not _is_projection(owner.estimator):
            subspace = Subspace.principal(z, principal or MOST_PRINCIPAL)
            return cls(place, gains, subspace.first(principal or _enough(subspace, z)), None)

        if getattr(owner.estimator, "scale", False):
            spreads = z.std(axis=0, ddof=1)
            gains = 1 / np.where(spreads > CONSTANT * spreads.max(), spreads, spreads.max())
        with blamed(owner.label):
            rotations = probe(partial(call, owner.estimator, "transform"), z)[0].toarray() / gains
        lengths = np.linalg.norm(rotations, axis=1, keepdims=True)
        directions = orth((rotations / np.where(lengths > 0, lengths, 1)).T).T
        inner = Subspace.principal(z * gains @ directions.T, len(directions))
        subspace = Subspace(z.mean(axis=0) * gains, inner.basis @ directions, inner.spreads)
        return cls(place, gains, subspace, len(rotations))

    def coordinates(self, chain: Chain, spectra: np.ndarray) -> np.ndarray:
        return np.where(self.gains, _input_of(chain, self.place, spectra), 0) * self.gains

    def distances(self, chain: Chain, spectra: np.ndarray) -> np.ndarray:
        return self.subspace.distances(self.coordinates(chain, spectra))

    def lower(self, signals: list[Signal], q_limit: float) -> tuple[Signal, Signal]:
        return self.subspace.lower(signals[self.place] * self.gains, q_limit)


def _is_projection(estimator: Any) -> bool:
    is_pls = hasattr(estimator, "x_rotations_") and hasattr(estimator, "predict")
    return is_pls or isinstance(estimator, PCA | IncrementalPCA | TruncatedSVD)


def _projects(estimator: Any) -> bool:
    """Whether it, or one of its branches, keeps only a few directions."""
    held = getattr(estimator, "transformers_", None) or getattr(estimator, "transformer_list", [])
    branches = [part.estimator for name, branch, *_ in held for part in flattened(Part(name, branch))]
    return _is_projection(estimator) or hasattr(estimator, "components_") or any(map(_projects, branches))


def _enough(subspace: Subspace, z: np.ndarray) -> int:
    """Components for nearly all of the variance, leaving rows to estimate them and channels for Q."""
    explained = np.cumsum(subspace.spreads**2) / z.var(axis=0, ddof=1).sum()
    return max(1, min(int(np.sum(explained < EXPLAINED)) + 1, len(z) // 4, z.shape[1] - 1))


def _input_of(chain: Chain, place: int, spectra: np.ndarray) -> np.ndarray:
    for step in chain.steps[:place]:
        with blamed(step.label):
            spectra = call(step.estimator, "transform", spectra).astype(float)
    return spectra
