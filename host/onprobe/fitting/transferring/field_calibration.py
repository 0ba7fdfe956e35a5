"""Fit what was chosen to all the pairs, and make the field's calibration of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from onprobe.calibration import Calibration, Target
from onprobe.calibration.outputs import LEAST_HALF_WIDTH, assess, conclude, target_scores
from onprobe.calibration.scores import Score
from onprobe.fitting.transferring.choice import Choice
from onprobe.fitting.transferring.field_distances import COARSE_CHANNELS, MANY_CHANNELS, Watch
from onprobe.fitting.transferring.masters import DERIVATIVE, Master
from onprobe.fitting.transferring.pair_validation import Trials, round_without
from onprobe.fitting.transferring.pairs import Pairs, Probe
from onprobe.fitting.transferring.splicing import Replay, weighted_sum
from onprobe.graph import Signal, Tracer


def build(master: Master, pairs: Pairs, trials: Trials, choice: Choice, probe: Probe) -> Calibration:
    """`details["transfer"]` of the result has the pairs' spectra, and what T² and Q watch."""
    origin, weights = master.calibration, choice.weights
    members = np.flatnonzero(weights.any(axis=(1, 2))).tolist()
    watched, complexities = _watched(master, trials, choice, members)
    settings = {at: trials.settings[at] for at in sorted({*members, watched})}
    tracer = Tracer(pairs.raw, origin.extras)
    x = tracer.spectrum.map(probe.resample).join(*tracer.extras.values())
    nothing = np.zeros(len(pairs), bool), np.zeros(len(origin.spectra), bool)
    variants = dict.fromkeys(setting.without for setting in settings.values())
    wholes = {key: round_without(master.variant(key), pairs, *nothing) for key in variants}
    replays = {key: Replay(whole.bench.graph, x) for key, whole in wholes.items()}
    transfers = {at: wholes[setting.without].fit(setting) for at, setting in settings.items()}
    signals = {at: replays[settings[at].without](one.place, one.correction) for at, one in transfers.items()}

    terms: list[list[tuple[Signal, float]]] = [[] for _ in origin.targets]
    for at, k in np.argwhere(weights.any(axis=2)).tolist():
        transfer = transfers[at]
        for index, value in enumerate(transfer.bench.lower(signals[at], transfer.fitted, k + 1)):
            if weight := weights[at, k, index]:
                line = value.map([[transfer.slope[k, 0, index]]], transfer.offset[k, 0, index])
                terms[index].append((line, weight))
    values = [weighted_sum([x for x, _ in parts], [weight for _, weight in parts]) for parts in terms]

    seen_by, whole = master.variant(settings[watched].without), wholes[settings[watched].without]
    watch, bench = Watch.of(seen_by, settings[watched], complexities), whole.bench
    about = {
        "watched": {**watch.setting.as_dict(), "stride": watch.stride},
        "spectra": {
            "axis": bench.z.axis,
            "lab": bench.z.of(transfers[watched].lab(whole.lab)),
            "before": bench.z.of(whole.field),
            "after": bench.z.of(transfers[watched].field(whole.field)),
        },
    }
    distances, limits = None, {}
    if bench.has_distances:
        held_out = watch.held_out(seen_by, pairs)
        about["distances"] = {"t2": held_out[:, 0], "q": held_out[:, 1]}
        limits = watch.limits(seen_by, held_out)
        distances = watch.lower(transfers[watched], signals[watched], limits["q"])

    targets = [_target(old, at, trials, choice) for at, old in enumerate(origin.targets)]
    if bench.fitted:
        factors = (np.arange(1, bench.most + 1) @ weights.sum(axis=0)).tolist()
        targets = [replace(target, components=round(k)) for target, k in zip(targets, factors, strict=True)]
    widths: list[Any] = [target.half_width for target in targets]
    # Where the master widens its interval, so does the probe. The pairs are too few to narrow it anywhere.
    for at, (node, usual) in bench.varying_widths.items():
        widths[at] = (signals[watched][node] - usual).clip(low=0) + max(widths[at], usual)
    # Pairs from one bench must not narrow the master's temperatures.
    for name, extra in tracer.extras.items():
        tracer.extras[name] = replace(
            extra, values=np.append(extra.values, origin.spectra.numbers(name))[:, None]
        )
    graph = conclude(values, targets, distances, limits, probe.full_scale, widths)
    step = trials.settings[watched].as_dict() if len(members) == 1 else {"method": "blend"}
    scores = _scores(targets, pairs, choice.held_out)
    return Calibration(
        graph,
        pairs.raw,
        origin.extras,
        targets,
        limits,
        _recipe(master, step),
        scores,
        {
            "transfer": about,
            "steps": [],
            "note": "" if scores else origin.details.get("note", ""),
            "rmse_source": "expected RMSE",
        },
    )


def _watched(master: Master, trials: Trials, choice: Choice, members: list[int]) -> tuple[int, list[int]]:
    """The setting whose spectra T² and Q judge, and the model's complexities there.

    For a blend it is the best PDS, which is small on the probe. DS and EPO are not, and are blind along the
    directions that they remove, which other members of the blend do use.
    """
    if len(members) == 1:
        return members[0], (choice.weights[members[0]].argmax(axis=0) + 1).tolist()
    # A derivative hides a baseline, which a member without it would follow.
    left_out = (trials.settings[at].without or "" for at in members)
    without = next((steps for steps in left_out if DERIVATIVE in steps), None)
    bench, risks = (
        master.variant(without).whole,
        np.log(choice.risk.min(axis=1))[:, master.judged].sum(axis=1),
    )
    cheap = [
        at
        for at, setting in enumerate(trials.settings)
        if setting.factors
        and setting.without == without
        and np.isfinite(risks[at])
        and bench.is_linear_after(bench.place(setting.stage))
    ]
    channels = len(bench.z.columns)
    narrowest = channels / COARSE_CHANNELS if channels > MANY_CHANNELS else 1
    cheap = [at for at in cheap if (trials.settings[at].window or 1) >= narrowest] or cheap
    best = min(cheap, key=lambda at: (trials.settings[at].factors, risks[at]), default=0)
    return best, (choice.risk[best].argmin(axis=0) + 1).tolist()


def _recipe(master: Master, step: Mapping[str, Any]) -> dict[str, Any]:
    """For people to read. No step is called "transfer", so nothing will mistake it for one to fit again."""
    recipe = master.calibration.recipe
    model = dict(recipe["model"])
    if master.whole.fitted:
        model.pop("components", None)
    steps = list(recipe["steps"])
    steps.insert(bool(master.calibration.average), {"op": "transfer", **step})  # averaging stays first
    return {**recipe, "steps": steps, "model": model}


def _scores(targets: list[Target], pairs: Pairs, held_out: np.ndarray) -> list[Score]:
    scores = []
    for target, truth, measured, values in zip(
        targets, pairs.truth.T, pairs.measured.T, held_out.T, strict=True
    ):
        references = 10**truth if target.log10 else truth
        for rows, which in (("held-out pairs", measured), ("pairs, against the master", ~measured)):
            if which.any():
                scores += target_scores(target, rows, references[which], values[which])
    return scores


def _target(old: Target, at: int, trials: Trials, choice: Choice) -> Target:
    """The master's target with the field's error. The calibrated range stays that of all the training rows.

    Errors under the final choice flatter it. Those under choices made without each pair overstate it, since the
    oddest pairs then meet a choice that knows nothing like them. The RMSE lies midway; the interval is cautious.
    """
    if old.plain:
        return old
    truth, unseen = trials.truth[:, at], trials.unseen[:, at].mean()
    cautious, hopeful = (
        assess(old.name, truth, values[:, at], log10=old.log10)
        for values in (choice.held_out, choice.as_chosen)
    )
    share = np.sqrt(unseen) / old.fitted_rmse if unseen else 0.0
    # The largest of twenty errors is a valid limit, but by chance it may be a small one.
    width = max(cautious.half_width, stats.t.ppf(0.975, len(truth)) * cautious.fitted_rmse)
    fitted_rmse = np.hypot((cautious.fitted_rmse + hopeful.fitted_rmse) / 2, share * old.fitted_rmse)
    luck = choice.weights[:, :, at].sum(axis=1) @ trials.luck[:, at]
    more = np.sqrt(1 + luck / fitted_rmse**2) if luck and fitted_rmse else 1.0
    return replace(
        old,
        rmse=float(more * np.hypot((cautious.rmse + hopeful.rmse) / 2, share * old.rmse)),
        fitted_rmse=float(more * fitted_rmse),
        half_width=max(float(more * np.hypot(width, share * old.half_width)), LEAST_HALF_WIDTH * old.spread),
        trimmed_r2=-np.inf,
    )
