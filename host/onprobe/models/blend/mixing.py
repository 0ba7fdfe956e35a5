"""Fit a blend's members, and mix them.

Many preprocessings predict about equally well in cross-validation, so picking the best one picks noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from onprobe.graph import Signal
from onprobe.models.blend.make_up import make_up, summarised
from onprobe.models.blend.treatments import Grid, GridSpace, Treatment, treatments
from onprobe.models.blend.weighing import by_error, plain_share, pulled_in
from onprobe.models.factors import AS_GOOD, MOST_SEARCHED, pls_rotations
from onprobe.models.gaussian_process import INDUCING, SCORES, Process, Tuning
from onprobe.models.model import InSeries, Model
from onprobe.models.ridge import Line, RidgePath
from onprobe.models.self_tuned import FEW_ROWS, SelfTuned, rmse, watched_components

MOST_BINS = 360
FEWEST_FOR_CURVES = 20  # rows; with fewer, every member is affine and every reference value is believed
AMONG_RIDGES, BETWEEN_PARTS = 8, 4  # powers of the RMSE
PROCESS_FAVOUR = (
    1.5  # its error is overstated, with fewer inducing rows; the ridges' is flattered by their weights
)
CLEARLY_BETTER = 0.85  # of the RMSE
MOST_WITH_SNV, MOST_PULLS = 3, 4
# Derivatives can share a bias that only later rows show, and a ridge on the bare spectra does not have it.
SERIES_SHARES, SERIES_SLACK = {"likely": 0.2, "yes": 0.5}, 0.5
# Otherwise plain PLS gets a share where cross-validation can hardly tell; with few rows, whatever that says.
PLAIN_SHARE, PLAIN_SLACK, PLAIN_ROWS = 0.15, 0.3, 8


@dataclass(frozen=True)
class Member:
    """Without a `treatment`, it takes the spectra as the recipe's steps leave them."""

    kind: str
    treatment: Treatment | None
    fit: Line | Process
    weight: float = 1.0


@dataclass(frozen=True)
class Mixture:
    """`y` has the reference values as they were fitted, and `pulled` counts those that were changed."""

    grid: Grid
    members: list[Member]
    y: np.ndarray
    pulled: int

    def predict(self, z: np.ndarray) -> np.ndarray:
        binned = self.grid.apply(z)
        values = [
            one.fit.predict(one.treatment.apply(binned) if one.treatment else z) for one in self.members
        ]
        return np.array([one.weight for one in self.members]) @ values

    def lower(self, z: Signal) -> Signal:
        """The affine members become one vector here, so that the graph stays small."""
        binned, centre = self.grid.lower(z), z.values.mean(axis=0)
        vector, level, curved = np.zeros(len(z)), 0.0, []
        for member in self.members:
            fit, treatment = member.fit, member.treatment
            if treatment and (treatment.least or isinstance(fit, Process)):
                curved.append((fit.lower(treatment.lower(binned)), member.weight))
                continue
            assert isinstance(fit, Line)
            own = (
                treatment.on_grid(fit.coefficients, self.grid) @ self.grid.bins
                if treatment
                else fit.coefficients
            )
            vector += member.weight * own
            level += member.weight * (fit.level - fit.centre @ fit.coefficients + centre @ own)
        # As one product of all the members' values, from which the compiler may drop some.
        values = (z - centre).dot(vector).join(*(value for value, _ in curved))
        return values.dot(np.array([1.0, *(weight for _, weight in curved)])) + level

    def about(self) -> dict[str, Any]:
        return {"pulled": self.pulled, "members": [self._about(member) for member in self.members]}

    def _about(self, member: Member) -> dict[str, Any]:
        treatment = member.treatment
        return {
            "kind": member.kind,
            "on": treatment.described(self.grid) if treatment else "the spectra as they are",
            "weight": member.weight,
            "rmse": float(rmse(member.fit.held_out - self.y)),
            "inducing": len(member.fit.rows) if isinstance(member.fit, Process) else 0,
        }


@dataclass
class Blend(SelfTuned):
    """`components` PLS scores feed the Gaussian process. `series` says whether the rows stand in time order."""

    kind = "blend"

    series: InSeries | None = None
    layout: Any = field(default=None, repr=False, compare=False, kw_only=True, metadata={"recipe": False})

    def for_rows(self, series: InSeries) -> Model:
        return replace(self, series=series) if self.series is None else self

    def taking(self, z: Signal) -> tuple[Model, Signal]:
        """Several targets share the room that one would have in a table."""
        references = z.tracer.references
        targets = 1 if references is None else references.shape[1]
        grid = Grid.of(z.axis, round(MOST_BINS / targets**0.5))
        return replace(self, layout=(grid, z.tracer.spectra.axis_unit, targets)), z

    def shared_space(self, z: np.ndarray, most: int) -> GridSpace:
        grid = self.layout[0]
        return GridSpace.of(grid, z, watched_components(len(z), len(grid.axis)))

    def details(self, fits: Sequence[Any], names: Sequence[str]) -> dict[str, Any]:
        mixtures = (mixture for fit in fits for mixture in fit.predictors)
        return {"blend": summarised({name: one.about() for name, one in zip(names, mixtures, strict=True)})}

    section = staticmethod(make_up)

    def fit_target(self, z: np.ndarray, y: np.ndarray, folds: np.ndarray) -> Mixture:
        (grid, unit, targets), curves, given = self.layout, len(y) >= FEWEST_FOR_CURVES, y
        binned = grid.apply(z)
        tried = treatments(grid, binned, unit, curves)
        widest = [one for one in tried if (one.start, one.stop) == (tried[0].start, tried[0].stop)]
        paths = {None: RidgePath(z, folds)} | {one: RidgePath(one.apply(binned), folds) for one in widest}
        if curves:
            y = _believed(list(paths.values()), y)
        ridges = [
            Member("ridge", one, (paths.get(one) or RidgePath(one.apply(binned), folds)).fit(y))
            for one in tried
        ]
        bare = Member("ridge", None, paths[None].fit(y))
        members = _weighed_ridges([bare, *ridges], y)
        if curves:
            size = self.components or SCORES, -(-INDUCING // targets)
            tunings = {
                one: Tuning(one.apply(binned), y, folds, *size) for one in self._for_process(ridges, y)
            }
            treatment = min(tunings, key=lambda one: tunings[one].rough_error())
            process = tunings[treatment].fit()
            weights = by_error(np.array([_held_out(members), process.held_out]), y, BETWEEN_PARTS)
            weights[1] *= PROCESS_FAVOUR
            members = _mixed(
                [members, [Member("Gaussian process", treatment, process)]], weights / weights.sum()
            )

        if self.series in SERIES_SHARES:
            plain, most, slack = bare, SERIES_SHARES[self.series], SERIES_SLACK
        else:
            plain = Member("PLS", None, _plain_pls(z, y, folds))
            most, slack = PLAIN_SHARE, PLAIN_SLACK / np.sqrt(len(y))
        share = plain_share(_held_out(members), plain.fit.held_out, y, most, slack)
        if len(y) < FEW_ROWS:
            share = max(share, min(1, PLAIN_ROWS / len(y)) ** 2)
        members = _mixed([members, [plain]], np.array([1 - share, share]))
        return Mixture(grid, members, y, int(np.sum(y != given)))

    def _for_process(self, ridges: list[Member], y: np.ndarray) -> list[Treatment]:
        """The first derivative; and unless this is a series, that with SNV and any that does clearly better."""
        errors = {one.treatment: rmse(one.fit.held_out - y) for one in ridges if one.treatment}
        usual = next((treatment for treatment in errors if treatment.deriv), next(iter(errors)))
        if self.series == "yes":
            return [usual]
        best = min(errors, key=errors.__getitem__)
        found = [one for one in errors if replace(one, least=0.0) == usual]
        return found + [best] * bool(errors[best] < CLEARLY_BETTER * errors[usual])


def _believed(paths: list[RidgePath], given: np.ndarray) -> np.ndarray:
    """A gross error spoils the first predictions of all the rows, so the pull is repeated."""
    y = given
    for _ in range(MOST_PULLS):
        held_out = np.array([path.fit(y).held_out for path in paths])
        weights = by_error(held_out, y, AMONG_RIDGES)
        earlier, y = y, pulled_in(given, weights @ held_out, paths[weights.argmax()].uncertainty(y))
        if rmse(y - earlier) <= 0.1 * rmse(weights @ held_out - y):
            break
    return y


def _weighed_ridges(ridges: list[Member], y: np.ndarray) -> list[Member]:
    """The best few with SNV take the weight of all such, since each costs a probe a pass over the spectrum."""
    weights = by_error(np.array([one.fit.held_out for one in ridges]), y, AMONG_RIDGES)
    snv = np.flatnonzero([bool(one.treatment and one.treatment.least) for one in ridges])
    if total := weights[snv].sum():
        weights[snv[np.argsort(-weights[snv])[MOST_WITH_SNV:]]] = 0
        weights[snv] *= total / weights[snv].sum()
    return _mixed([[one] for one in ridges], weights)


def _mixed(parts: list[list[Member]], weights: np.ndarray) -> list[Member]:
    """The members of all the parts, each once, the heaviest first."""
    mixed: dict[int, Member] = {}
    for part, weight in zip(parts, weights.tolist(), strict=True):
        for one in part if weight else ():
            earlier = mixed[id(one.fit)].weight if id(one.fit) in mixed else 0.0
            mixed[id(one.fit)] = replace(one, weight=earlier + weight * one.weight)
    return sorted(mixed.values(), key=lambda one: -one.weight)


def _held_out(members: list[Member]) -> np.ndarray:
    return np.array([one.weight for one in members]) @ [one.fit.held_out for one in members]


def _plain_pls(z: np.ndarray, y: np.ndarray, folds: np.ndarray) -> Line:
    def path(rows: np.ndarray) -> np.ndarray:
        centred = z[rows] - z[rows].mean(axis=0)
        rotations = pls_rotations(centred, y[rows], MOST_SEARCHED)
        steps = rotations * (rotations @ (y[rows] @ centred))[:, None]
        return np.cumsum(np.pad(steps, [(0, MOST_SEARCHED - len(steps)), (0, 0)]), axis=0)

    held_out = np.empty((MOST_SEARCHED, len(y)))
    for fold in np.unique(folds):
        held = folds == fold
        held_out[:, held] = path(~held) @ (z[held] - z[~held].mean(axis=0)).T + y[~held].mean()
    errors = rmse(held_out - y)
    simplest = np.argmax(errors <= AS_GOOD * errors.min())
    return Line(path(folds >= 0)[simplest], z.mean(axis=0), float(y.mean()), held_out[simplest])
