"""From a master and two sets of spectra to the field's calibration."""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.loading import as_calibration
from onprobe.compiler.predictions import conformed
from onprobe.data.sources import PathLike, SpectraLike, as_spectra
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, some
from onprobe.fitting.training.fit import tested
from onprobe.fitting.training.tolerances import with_shift_guard
from onprobe.fitting.transferring import pairs as pairing
from onprobe.fitting.transferring.alignment import axis_in, resampling
from onprobe.fitting.transferring.assessment import assess_grid
from onprobe.fitting.transferring.choice import Choice, Rules, choose
from onprobe.fitting.transferring.comparison import compare
from onprobe.fitting.transferring.field_calibration import build
from onprobe.fitting.transferring.masters import Master, Refittable
from onprobe.fitting.transferring.methods import (
    REFITTING,
    Setting,
    candidates,
    cannot_refit,
    check_count,
    with_fewer_steps,
)
from onprobe.fitting.transferring.pair_validation import Trials, cross_validate, plan_rounds
from onprobe.fitting.transferring.retraining import narrowed, retrained
from onprobe.fitting.transferring.understudy import with_understudy
from onprobe.recipes.recipe import MOST_COMPONENTS

log = logging.getLogger("onprobe")

KEEPING = ("none", "offset", "slope-bias")  # the methods that ask for the master's own values
MOST_SERIAL = 100  # characters
ODD = 5  # times the usual error: such a pair is more likely a mistake than a measurement
FRAGILE = 1.25  # times the RMSE with another number of factors


def transfer(
    master: Calibration | PathLike,
    lab: SpectraLike,
    field: SpectraLike,
    method: str = "auto",
    *,
    data: SpectraLike | None = None,
    split: str | None = None,
    group: str | None = None,
    pairs: int | None = None,
    stage: str | None = None,
    window: int | None = None,
    factors: int | None = None,
    rank: int | None = None,
    components: int | None = None,
    keep_steps: bool = False,
    serial: str = "",
    full_scale: float | None = None,
    skip_unusable: bool = False,
    grid: bool = False,
) -> Calibration:
    """A calibration for the spectra of `field`, from samples that are also in `lab` under the same id.

    method: "auto", "pds", "ds", "epo", "spiking", "offset", "slope-bias" or "none".
    data: training rows on which to fit the master's recipe again, with `group` as in `train`.
    split: a column that marks rows as test; they are scored at the end and used for nothing else.
    pairs: use only this many, chosen by Kennard-Stone.
    stage: correct the "input", or "before" or "after" the recipe's steps.
    window, factors: of PDS. rank: of DS and EPO. components: of the model. Left out, they are cross-validated;
        but a named method that needs no new model keeps the master's complexity, unless there is `data`.
    keep_steps: do not let "auto" also try the recipe without SNV, MSC and a derivative that a search chose.
    full_scale: where the field's channels saturate, if not where the master's do.
    grid: also assess PDS and DS over the paper's grid of settings.

    docs/guides/transfer.md describes the methods, and what the result keeps in `details["transfer"]`.
    """
    asked = Setting(method, stage, window, factors, rank).checked()
    check_count("components", components, 1, MOST_COMPONENTS)
    if not isinstance(serial, str) or len(serial) > MOST_SERIAL or not serial.isprintable():
        raise InputError(f"a serial number is printable text of at most {MOST_SERIAL} characters")
    if full_scale is not None and not 0 < full_scale < 1e30:
        raise InputError(f"full_scale must be above zero, not {full_scale}")
    if group and data is None:
        raise InputError("group is a column of the training data, so it needs --data")
    parent = as_calibration(master)
    sides = _on_axis(parent, lab), _as_field(parent, field)
    options = _Options(data, split, group, pairs, components, keep_steps, full_scale, skip_unusable, grid)
    result = with_understudy(partial(_transferred, parent, *sides, asked, options), parent, method in KEEPING)
    return replace(result, serial=serial, parent=parent.id)


class _Options(NamedTuple):
    data: SpectraLike | None
    split: str | None
    group: str | None
    pairs: int | None
    components: int | None
    keep_steps: bool
    full_scale: float | None
    skip_unusable: bool
    grid: bool


def _transferred(
    parent: Calibration, lab: Spectra, field: Spectra, asked: Setting, options: _Options, model: Master
) -> Calibration:
    data, split, group, pairs, components, keep_steps, full_scale, skip_unusable, grid = options
    method = asked.method
    if (data is not None or components) and not isinstance(model, Refittable):
        raise cannot_refit("--components" if components else "--data")
    if data is not None:
        data = _on_axis(parent, data)
        model = retrained(model, data, split, group, skip_unusable)
        if split in data.properties and split not in {*lab.properties, *field.properties}:
            split = None  # it has done its work, and marks no pair
    axis = axis_in(field, parent.spectra.axis_unit)
    model = narrowed(model, axis, field)
    probe = pairing.Probe(resampling(axis, parent.axis), full_scale or model.full_scale)

    lab, field = pairing.matched(pairing.samples(model, lab), pairing.samples(model, field, probe))
    test = pairing.marked_test(split, lab, field) if split else np.zeros(len(lab), bool)
    if test.all():
        raise InputError(f"{split} marks every pair as test, so none is left to learn from")
    available = pairing.pair_up(model, lab.rows(~test), field.rows(~test), probe, skip_unusable)
    pairing.check_enough(available, model)
    pairing.warn_if_swapped(available, model)
    check_count("pairs", pairs, pairing.FEWEST_PAIRS, len(available))
    used = available.rows(pairing.spread_out(model, available.lab, pairs)) if pairs else available
    pairing.warn_of_test_rows("pairs", used.raw)
    if len(used) < pairing.ADVISED_PAIRS:
        log.warning(
            "With only %d pairs, the choice, the intervals and the limits are rough; 20 is usual.", len(used)
        )

    settings = candidates(asked, model, len(used))
    if method == "auto" and not keep_steps:
        settings += with_fewer_steps(model, settings)
    rules = _rules(
        model, settings, method == "auto", components, data is not None or method in ("auto", *REFITTING)
    )
    trials = cross_validate(model, used, settings)
    choice = choose(trials, rules, [held for held, _ in plan_rounds(model, used) if held.any()])
    _warn_of_odd_pairs(used, choice, model.judged)
    if not components:
        _warn_of_fragile_model(model, trials, choice)
    result = with_shift_guard(build(model, used, trials, choice, probe))

    about = result.details["transfer"] | {
        "version": 1,
        "method": method,
        "ids": list(used.raw.ids),
        "measured": used.measured,
        "seen": 0 if isinstance(model, Refittable) else int(used.twins.any(axis=1).sum()),
        "comparison": compare(model, trials, choice),
        "nothing_better": choice.nothing_better,
        "values": {"truth": used.truth, "before": choice.baseline, "after": choice.held_out},
    }
    if grid:
        aside = pairing.pair_up(model, lab.rows(test), field.rows(test), probe, True) if test.any() else None
        about["grid"] = assess_grid(model, available, aside, asked.stage)
    result = replace(result, details={**result.details, "transfer": about})
    references = pairing.references_of(model, lab.rows(test), field.rows(test))
    if np.isfinite(references).any():
        result = tested(result, field.rows(test), references)
    return replace(result, scores=[score for score in result.scores if score.count])


def pairs_to_measure(
    master: Calibration | PathLike, count: int, lab: SpectraLike | None = None, *, split: str | None = None
) -> list[str]:
    """The ids of the samples to measure again in the field, in Kennard-Stone order.

    They come from `lab` or, without it, from the master's training spectra.
    """
    calibration = as_calibration(master)
    model = Master(calibration)
    spectra = calibration.spectra if lab is None else pairing.samples(model, _on_axis(calibration, lab))
    if split:
        spectra = spectra.rows(~pairing.marked_test(split, spectra))
    spectra = spectra.rows(np.isfinite(spectra.values[:, model.channels]).all(axis=1))
    check_count("pairs", count, pairing.FEWEST_PAIRS, len(spectra))
    chosen = spectra.rows(pairing.spread_out(model, spectra.values, count))
    pairing.warn_of_test_rows("pairs", chosen)
    return list(chosen.ids)


def _on_axis(master: Calibration, spectra: SpectraLike) -> Spectra:
    return conformed(as_spectra(spectra), master.axis, master.spectra.quantity, master.spectra.axis_unit)


def _as_field(master: Calibration, source: SpectraLike) -> Spectra:
    field, known = as_spectra(source), master.spectra
    if field.quantity and known.quantity and field.quantity != known.quantity:
        raise InputError(f"{field.source} is in {field.quantity}, and the master expects {known.quantity}")
    return replace(
        field, quantity=field.quantity or known.quantity, axis_unit=field.axis_unit or known.axis_unit
    )


def _rules(
    master: Master, settings: list[Setting], automatic: bool, components: int | None, free: bool
) -> Rules:
    bench = master.whole
    complexities = np.arange(1, bench.most + 1)[:, None]
    own = complexities == master.complexities
    allowed = own
    if bench.fitted:
        supported = np.array([min(fit.most for fit in bench.fitted.fits)] * own.shape[1])
        check_count("components", components, 1, supported[0])
        if components:
            allowed = np.broadcast_to(complexities == components, own.shape)
        elif free:
            allowed = own | (complexities <= supported)
    benches = [master.variant(setting.without).whole for setting in settings]
    blendable = [one.is_linear_after(one.place(s.stage)) for one, s in zip(benches, settings, strict=True)]
    return Rules(automatic, allowed, own, np.array(blendable), master.judged)


def _warn_of_fragile_model(master: Master, trials: Trials, choice: Choice) -> None:
    """A named method keeps the master's factors, and the last of those often do not survive a transfer."""
    members = choice.weights.any(axis=(1, 2))
    risks = trials.risk(np.ones(len(trials.truth), bool))[members].min(axis=0)
    for at, target in enumerate(master.calibration.targets):
        chosen, best = np.sqrt([choice.risk[members, :, at].min(), risks[:, at].min()])
        if chosen > FRAGILE * best:
            log.warning(
                "For %s, `--components %d` would err about %.0f%% less than the master's %d factors. "
                "With --data or --method auto, they are chosen for you.",
                *(target.name, risks[:, at].argmin() + 1, 100 * (1 - best / chosen), master.complexities[at]),
            )


def _warn_of_odd_pairs(pairs: pairing.Pairs, choice: Choice, judged: np.ndarray) -> None:
    errors = np.abs(choice.held_out - pairs.truth)
    usual = np.maximum(1.4826 * np.median(errors, axis=0), 0.01 * pairs.truth.std(axis=0))
    if len(pairs) >= pairing.ADVISED_PAIRS and (odd := (errors > ODD * usual)[:, judged].any(axis=1)).any():
        log.warning(
            "These pairs err far more than the rest; check that each is one sample: %s.",
            some(pairs.raw.rows(odd).ids),
        )
