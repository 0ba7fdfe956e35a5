"""Multiplicative scatter correction, and its extended and inverse forms."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import SpectraSetting, channels, on_axis, polynomials
from onprobe.steps.given import measured, pure
from onprobe.steps.normalise import MOST_ORDER, guard_divisor, rounding_noise
from onprobe.steps.range import between
from onprobe.steps.step import Step, check_limits
from onprobe_edge.ops.robust import MOST_ITERATIONS, MOST_TERMS
from onprobe_shared.flags import SCALE

ITERATIONS = 10
BACKGROUND_SHARE, MOST_CHOSEN = 0.95, 10  # without `components`: of the variance, and how many at most
DEPENDENT = 1e-8  # of a term: if no more is left beside the others, they already hold it
LEAST_LIKENESS = 0.2  # correlation of a given reference with the spectra, beside the other terms


@dataclass(frozen=True)
class Mixture:
    """The terms of a scatter model, made orthonormal on the weighted channels that take part in the fit.

    The rows of `basis` span all but the reference. `shape` is what the reference adds, and `size` how much.
    `removal` turns coordinates in the basis into the part of a spectrum that must not pass.
    """

    reference: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    shape: np.ndarray
    size: float
    removal: np.ndarray

    @classmethod
    def of(
        cls, reference: np.ndarray, removed: np.ndarray, passed: np.ndarray, weights: np.ndarray
    ) -> "Mixture":
        terms = (np.vstack([removed, passed, reference]) * weights)[:, weights > 0]
        if len(terms) >= terms.shape[1]:
            raise InputError(f"its {len(terms)} terms need more channels than the {terms.shape[1]} it fits")
        axes, triangle = np.linalg.qr(terms.T)
        if (held := np.abs(triangle.diagonal()) <= DEPENDENT * np.linalg.norm(terms, axis=1)).any():
            which = "the reference" if held.argmax() == len(terms) - 1 else "a target or an interferent"
            raise InputError(
                f"{which} is flat, or a mixture of the polynomials and the other terms, "
                "so the fit cannot tell them apart"
            )
        removal = removed.T @ np.linalg.inv(triangle[:-1, :-1])[: len(removed)]
        last = triangle[-1, -1]
        return cls(reference, weights, axes.T[:-1], axes[:, -1] * np.sign(last), abs(last), removal)

    def weighted(self, rows: np.ndarray) -> np.ndarray:
        return (rows * self.weights)[..., self.weights > 0]

    def corrected(self, x: Signal, inverse: bool, iterations: int) -> Signal:
        fitted = (x * self.weights)[self.weights > 0]
        place = fitted.map(self.basis)
        level = self.removal @ (
            self.basis @ self.weighted(self.reference)
        )  # the reference's own, which stays
        noise = rounding_noise(fitted) * np.sqrt(len(fitted))
        if not (inverse or iterations):  # linear but for one division, so that it folds into two vectors
            scale = _guard_slope(fitted.dot(self.shape / self.size), noise / self.size)
            return (x - place.map(self.removal)) / scale + level

        rest = fitted - place.map(self.basis.T)
        length = guard_divisor(rest.reduce("sumsq").apply("sqrt"), noise)
        if iterations:
            basis = np.ascontiguousarray(np.vstack([self.basis, self.shape]))
            found = (rest / length).derive(
                "robust", len(basis), basis=basis, iterations=int(iterations), inverse=inverse
            )
            likeness, shift = found[-1:], found[:-1]
        else:
            likeness, shift = rest.dot(self.shape) / length, None
        if not inverse:
            scale = _guard_slope(likeness * length / self.size, noise / self.size)
            return (x - (place + found[:-1] * length).map(self.removal)) / scale + level
        gain = _guard_slope(likeness, DEPENDENT) * self.size / length
        result = (x - place.map(self.removal)) * gain + level
        return result if shift is None else result + shift.map(self.removal * self.size)


@dataclass(repr=False, eq=False)
class MSC(Step):
    """Fit each spectrum as a + b × `reference` (by default the training mean), and give (x - a) / b."""

    op = "msc"
    spectra_settings = ("reference",)

    reference: SpectraSetting | None = None

    def lower(self, x: Signal) -> Signal:
        return EMSC(order=0, reference=self.reference).lower(x)


@dataclass(repr=False, eq=False)
class EMSC(Step):
    """Extended MSC (Martens and Stark): fit x = b r + S s + P p + Q q, and give (x - P p - Q q) / b.

    r is `reference`; by default the mean of `background`, or else of the training spectra. S are `targets`,
    which pass. P are polynomials up to `order`. Q are `interferents`, and `components` principal components
    of the analyte-free spectra in `background`. Each channel's equation is multiplied by its `weights`, and
    left out inside `exclude`. A `robust` fit is reweighted `iterations` times with Tukey's bisquare.
    """

    op = "emsc"
    spectra_settings = ("reference", "targets", "interferents", "background", "weights")
    inverse: ClassVar[bool] = False

    order: int = 2
    reference: SpectraSetting | None = None
    targets: SpectraSetting | None = None
    interferents: SpectraSetting | None = None
    background: SpectraSetting | None = None
    components: int | None = None
    weights: SpectraSetting | None = None
    exclude: list[list[float]] | None = None
    robust: bool = False
    iterations: int | None = None

    def check(self) -> None:
        check_limits(0, MOST_ORDER, order=self.order)
        check_limits(0, 200, components=self.components)
        check_limits(1, MOST_ITERATIONS, iterations=self.iterations)
        if self.components is not None and self.background is None:
            raise InputError("components are those of `background`, a file of analyte-free spectra; give it")
        if self.iterations is not None and not self.robust:
            raise InputError("iterations belong to robust = true")
        if any(len(pair) != 2 for pair in self.exclude or []):
            raise InputError("exclude must be a list of [start, stop] pairs")

    def lower(self, x: Signal) -> Signal:
        weights, none = self._weights(x), np.empty((0, len(x)))
        background = None if self.background is None else measured(x, self.background, "background")
        given = background if self.reference is None else measured(x, self.reference, "reference")
        reference = (x.training if given is None else given).mean(axis=0)
        if given is None and np.abs(reference).max() <= rounding_noise(x):
            raise InputError("the mean spectrum is zero, so it cannot be the reference; centre afterwards")
        passed = none if self.targets is None else pure(x, self.targets, "targets")
        known = none if self.interferents is None else pure(x, self.interferents, "interferents")
        removed = np.vstack([polynomials(x, self.order), known])
        plain = Mixture.of(reference, removed, none, weights)
        if given is not None:
            _check_likeness(plain, x.training.mean(axis=0))
        if background is not None:
            removed = np.vstack([removed, self._loadings(background, plain, removed)])
        mixture = Mixture.of(reference, removed, passed, weights)
        if self.robust and (terms := len(mixture.basis) + 1) > MOST_TERMS:
            raise InputError(f"a robust fit takes at most {MOST_TERMS} terms, and this one has {terms}")
        return mixture.corrected(x, self.inverse, (self.iterations or ITERATIONS) if self.robust else 0)

    def _weights(self, x: Signal) -> np.ndarray:
        axis = channels(x)
        rows = on_axis(x, 1.0 if self.weights is None else self.weights, "weights")
        if len(rows) > 1 or (rows < 0).any() or not rows.any():
            raise InputError("weights must be one row of numbers, none below 0 and not all 0")
        weights = rows[0] / rows.max()
        for start, stop in self.exclude or []:
            weights[between(axis, start, stop)] = 0
        return weights

    def _loadings(self, background: np.ndarray, plain: Mixture, removed: np.ndarray) -> np.ndarray:
        """Of what the reference and the polynomials leave. A plain PCA would find the reference again."""
        terms = np.vstack([removed, plain.reference])
        rest = background - plain.weighted(background) @ np.linalg.pinv(plain.weighted(terms)) @ terms
        mixes, sizes, _ = np.linalg.svd(plain.weighted(rest), full_matrices=False)
        sizes = sizes[sizes > DEPENDENT * np.linalg.norm(plain.weighted(background))]
        count = self.components
        if count is None:
            before = np.cumsum(sizes**2) - sizes**2
            count = min(MOST_CHOSEN, int((before < BACKGROUND_SHARE * np.sum(sizes**2)).sum()))
        if count > len(sizes):
            raise InputError(
                f"the {len(background)} background spectra vary in {len(sizes)} ways beside scatter, "
                f"which is too few for {count} components"
            )
        return (mixes[:, :count] / sizes[:count]).T @ rest


@dataclass(repr=False, eq=False)
class EISC(EMSC):
    """Extended inverse scatter correction: fit b x + S s + P p + Q q = r, and give b x + P p + Q q.

    The terms and the settings are those of EMSC.
    """

    op = "eisc"
    inverse = True


def _guard_slope(slope: Signal, noise: float) -> Signal:
    """A spectrum that runs against the reference is turned over, as the formula says, and doubted."""
    guard_divisor(slope.apply("abs"), noise)
    slope.require(SCALE, low=0)
    return slope


def _check_likeness(plain: Mixture, mean: np.ndarray) -> None:
    weighted = plain.weighted(mean)
    rest = weighted - plain.basis.T @ (plain.basis @ weighted)
    if rest @ plain.shape < LEAST_LIKENESS * np.linalg.norm(rest) - DEPENDENT * np.linalg.norm(weighted):
        raise InputError(
            "the reference does not resemble the spectra. A file must hold the same quantity as the spectra "
            "that go into the recipe, and a list what they are at this step"
        )
