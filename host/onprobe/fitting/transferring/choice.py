"""From the trials to a choice: a weight for each setting, complexity and target."""

from dataclasses import dataclass

import numpy as np

from onprobe.errors import InputError
from onprobe.fitting.transferring.pair_validation import Trials

SHARPNESS = 8  # weights go as the risk to this negative power: 10% more RMSE has a fifth of the weight
LEAST_WEIGHT, MOST_BLENDED = 0.02, 100  # beside the largest weight; models in a blend
CLEARLY_LESS = 0.8  # a risk counts as lower only under this share of the other: about 10% in RMSE


@dataclass(frozen=True)
class Rules:
    """`allowed` and `own`, the master's complexity, are masks of (complexities, targets).

    Setting 0 is doing nothing. `blendable` marks the settings whose sum costs the probe no more than one of them.
    `judged` marks the targets that decide between settings.
    """

    automatic: bool
    allowed: np.ndarray
    own: np.ndarray
    blendable: np.ndarray
    judged: np.ndarray


@dataclass(frozen=True)
class Choice:
    """Each pair's cross-validated value: `held_out` under a choice that was also made without it, `as_chosen`
    under the final `weights`, and `baseline` with nothing done.
    """

    weights: np.ndarray
    held_out: np.ndarray
    as_chosen: np.ndarray
    baseline: np.ndarray
    risk: np.ndarray
    nothing_better: bool


def choose(trials: Trials, rules: Rules, held_sets: list[np.ndarray]) -> Choice:
    everything = np.ones(len(trials.truth), bool)
    risk = _risk(trials, rules, everything)
    if not np.isfinite(risk[min(1, len(risk) - 1) :].min(axis=(0, 1))).all():
        raise InputError(
            "the field spectra give no value with this method, because the master's steps cannot take them; "
            "check that both files hold the same quantity, or try --method pds --stage input"
        )
    held_out = np.empty_like(trials.truth)
    for held in held_sets:
        held_out[held] = _blended(trials, _weights(_risk(trials, rules, ~held), rules))[held]
    weights = _weights(risk, rules)

    own = np.zeros_like(weights)
    own[0] = rules.own
    baseline = _blended(trials, own)
    errors = [np.mean((values - trials.truth) ** 2, axis=0) for values in (held_out, baseline)]
    corrections = [setting.method != "none" and not setting.without for setting in trials.settings]
    least = risk[corrections].min(axis=(0, 1), initial=np.inf)
    helps = (least < CLEARLY_LESS * risk[0].min(axis=0)) & ~(errors[0] >= errors[1]) & rules.judged
    if rules.automatic and not helps.any():
        # Noise may still call for fewer factors, but only on good evidence.
        own_risk = np.where(own > 0, risk, 0).sum(axis=(0, 1))
        weights = np.where(risk[0].min(axis=0) < CLEARLY_LESS * own_risk, _single(risk, 0), own)
        held_out = _blended(trials, weights)
    return Choice(
        weights, held_out, _blended(trials, weights), baseline, risk, len(risk) > 1 and not helps.any()
    )


def _risk(trials: Trials, rules: Rules, which: np.ndarray) -> np.ndarray:
    usable = np.isfinite(trials.field).all(axis=2)
    return np.where(rules.allowed & usable, trials.risk(which), np.inf)


def _weights(risk: np.ndarray, rules: Rules) -> np.ndarray:
    """Twenty pairs cannot tell the best few models apart, and their mean errs less than the one that wins."""
    with np.errstate(invalid="ignore"):
        relative = np.mean((risk.min(axis=1) / risk.min(axis=(0, 1)))[:, rules.judged], axis=1)
    if not rules.automatic:
        return _single(risk, 1 + int(relative[1:].argmin()) if len(risk) > 1 else 0)
    if relative.min() < CLEARLY_LESS * relative[rules.blendable].min(initial=np.inf):
        return _single(risk, int(relative.argmin()))
    risk = np.where(rules.blendable[:, None, None], risk, np.inf)
    weights = (risk.min(axis=(0, 1)) / risk) ** SHARPNESS
    ranked = np.sort(weights.reshape(-1, weights.shape[2]), axis=0)[-MOST_BLENDED:]
    weights[weights < np.maximum(LEAST_WEIGHT, ranked[0])] = 0
    return weights / weights.sum(axis=(0, 1))


def _single(risk: np.ndarray, setting: int) -> np.ndarray:
    weights = np.zeros_like(risk)
    weights[setting, risk[setting].argmin(axis=0), range(risk.shape[2])] = 1
    return weights


def _blended(trials: Trials, weights: np.ndarray) -> np.ndarray:
    weights = weights[:, :, None]
    return np.where(weights > 0, trials.field * weights, 0).sum(axis=(0, 1))
