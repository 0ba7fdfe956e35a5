"""Cross-validation over the pairs.

A pair is often one of the master's training rows, and the master then knows its answer. So each pair is predicted
by a correction that has not seen it, and by a model that was fitted without the fold of its training row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from onprobe.fitting.training.folds import FOLDS
from onprobe.fitting.transferring.masters import Bench, Master, Refittable
from onprobe.fitting.transferring.methods import Setting, Transfer, can_fit, fit_transfer
from onprobe.fitting.transferring.pairs import Pairs
from onprobe.fitting.transferring.similarity import similarity
from onprobe.fitting.transferring.splicing import Values

MOST_HELD = 0.25  # of the pairs, at one time


@dataclass(frozen=True)
class Round:
    """The pairs `held` out and the training `rows` left out. The others are traced, ready to be fitted."""

    held: np.ndarray
    rows: np.ndarray
    bench: Bench
    field: Values
    lab: Values
    truth: np.ndarray

    def fit(self, setting: Setting) -> Transfer:
        return fit_transfer(self.bench, setting, self.field, self.lab, self.truth)


def round_without(master: Master, pairs: Pairs, held: np.ndarray, rows: np.ndarray) -> Round:
    bench, kept = master.without(rows), pairs.rows(~held)
    return Round(held, rows, bench, bench.trace(kept.field), bench.trace(kept.lab), kept.truth)


def plan_rounds(master: Master, pairs: Pairs) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each round, the pairs held out and the training rows left out. The master's own folds are kept."""
    folds = np.unique(master.folds) if isinstance(master, Refittable) else np.arange(FOLDS)
    fold_of = np.where(pairs.twins.any(axis=1), master.folds[pairs.twins.argmax(axis=1)], -1)
    fold_of[fold_of < 0] = np.resize(folds, int(np.sum(fold_of < 0)))
    plan = []
    for fold in folds:
        members = np.flatnonzero(fold_of == fold)
        for part in np.array_split(members, max(1, -(-len(members) // max(1, int(MOST_HELD * len(pairs)))))):
            held = np.isin(np.arange(len(pairs)), part)
            if (rows := master.folds == fold).any() or held.any():
                plan.append((held, rows | pairs.twins[held].any(axis=0)))
    return plan


def rounds(master: Master, pairs: Pairs, task: str, every_row: bool = False) -> Iterator[Round]:
    plan = [(held, rows) for held, rows in plan_rounds(master, pairs) if every_row or held.any()]
    for held, rows in tqdm(plan, task, leave=False, delay=1, disable=None):
        yield round_without(master, pairs, held, rows)


@dataclass(frozen=True)
class Trials:
    """Held-out results. `field` and `lab` are predictions: (settings, complexities, pairs, targets).

    `lab_error` is the mean square error of each model over all the laboratory's rows. `unseen` (pairs, targets)
    is the part of the master's own mean square error that comparing a pair with its `truth` cannot show.
    `luck` (settings, targets) is what no training row can show, because a search chose the recipe on them.
    """

    settings: list[Setting]
    truth: np.ndarray
    field: np.ndarray
    lab: np.ndarray
    lab_error: np.ndarray
    unseen: np.ndarray
    luck: np.ndarray
    similarities: np.ndarray

    def risk(self, which: np.ndarray) -> np.ndarray:
        """The mean square error to expect, judging by these pairs: (settings, complexities, targets).

        It is the mean of two estimates. The pairs' own errors are unbiased, but few. The laboratory's error plus
        the disagreement between the two sides rests on every training row, but overlooks errors that cancel.
        """
        field = self.field[:, :, which]
        direct = np.mean((field - self.truth[which]) ** 2 + self.unseen[which], axis=2)
        indirect = self.lab_error + np.mean((field - self.lab[:, :, which]) ** 2, axis=2)
        return np.nan_to_num((direct + indirect) / 2 + self.luck[:, None], nan=np.inf, posinf=np.inf) + 1e-300


def cross_validate(master: Master, pairs: Pairs, settings: list[Setting]) -> Trials:
    calibration, shape = master.calibration, (len(settings), master.whole.most)
    field, lab = (np.full((*shape, *pairs.truth.shape), np.nan) for _ in range(2))
    similarities = np.full((len(settings), len(pairs), 2), np.nan)
    own_error = np.array([target.fitted_rmse**2 for target in calibration.targets])
    refittable = isinstance(master, Refittable)
    training = np.zeros((*shape, len(calibration.spectra) * refittable, len(own_error)))

    variants = dict.fromkeys(setting.without for setting in settings)
    turns = (
        (key, turn)
        for key in variants
        for turn in rounds(master.variant(key), pairs, "cross-validation", True)
    )
    for without, turn in turns:
        bench, count = turn.bench, turn.held.sum()
        rows = turn.rows & refittable
        from_lab = bench.trace(np.vstack([pairs.lab[turn.held], calibration.inputs[rows]]))
        from_field = bench.trace(pairs.field[turn.held]) if count else {}
        plain = bench.predict(from_lab, None)
        for at, setting in enumerate(settings):
            if setting.without != without or not can_fit(setting, bench, turn.field):
                continue
            transfer = turn.fit(setting)
            seen = transfer.lab(from_lab)
            paths = bench.predict(seen, transfer.fitted) if transfer.fitted else plain
            lab[at][:, turn.held] = paths[:, :count]
            if refittable:
                training[at][:, rows] = paths[:, count:]
            if count:
                corrected = transfer.field(from_field)
                field[at][:, turn.held] = transfer.predict(corrected)
                similarities[at, turn.held] = similarity(bench.z.of(seen)[:count], bench.z.of(corrected))

    unseen = np.where(pairs.measured, 0.0, own_error)
    if isinstance(master, Refittable):
        training -= master.y
        known = np.isfinite(master.y)
        lab_error = np.sum(np.where(known, training, 0) ** 2, axis=2) / known.sum(axis=0)
    else:
        lab_error = np.broadcast_to(own_error, (*shape, len(own_error)))
        known = pairs.measured & pairs.twins.any(axis=1, keepdims=True)
        flattered = np.sum(known * (master.predict(pairs.lab) - pairs.truth) ** 2, axis=0)
        unseen += known * np.maximum(0, own_error - flattered / np.maximum(1, known.sum(axis=0)))
    luck = np.zeros((len(settings), len(own_error)))
    if master.luck is not None:
        luck[[not setting.without for setting in settings]] = master.luck
    return Trials(settings, pairs.truth, field, lab, lab_error, unseen, luck, similarities.mean(axis=1))
