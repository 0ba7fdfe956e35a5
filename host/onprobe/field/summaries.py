"""What a correction did, in words."""

import numpy as np

from onprobe.data.files.site_sheets import ScanClock
from onprobe.data.pairing import spoken
from onprobe.field import fouling
from onprobe.field.drift import LABORATORY_DAYS, Drift
from onprobe.field.evidence import Evidence
from onprobe.field.series import Result
from onprobe.pages.wording import amount, counted


def shift(result: Result, size: float, signed: bool = True) -> str:
    """A difference on the fitted scale. After log10 it is a percentage."""
    text = f"{10**size - 1:.1%}" if result.log10 else amount(size, result.unit)
    return f"+{text}" if signed and size >= 0 else text


def grab_lines(evidence: Evidence, clock: ScanClock) -> list[str]:
    result, grabs = evidence.result, evidence.grabs
    first, last = (text[:10] for text in clock.written(grabs.seconds[[0, -1]]))
    residuals = result.fitted(grabs.measured) - grabs.probe
    lines = [
        f"{result.name}: {counted(len(grabs), 'grab sample')} from {first} to {last}"
        + f", {len(grabs) - evidence.earlier} of them new"
        * bool(evidence.earlier and len(grabs) > evidence.earlier)
        + f". The longest gap to a scan is {spoken(np.abs(grabs.gap).max())}.",
        f"  {'Apart from fouling' if evidence.fouling.any() else 'Uncorrected'}, "
        f"the probe's median bias is {shift(result, -np.median(residuals))}, and "
        f"{np.sum(np.abs(residuals) <= grabs.half_width)} of {len(grabs)} lie in its interval.",
    ]
    wrong = wrong_bottles(evidence)
    for row in np.flatnonzero(wrong)[-5:]:
        fate = "waits for the next sample to confirm it" if wrong[row:].all() else "was set aside"
        lines.append(
            f"  Check the sample of {clock.written(grabs.seconds[[row]])[0]}: {grabs.measured[row]:g} against the "
            f"probe's {result.shown(grabs.probe)[row]:.4g}. It {fate}."
        )
    return lines + [f"  So were {wrong.sum() - 5} earlier ones."] * int(wrong.sum() > 5)


def wrong_bottles(evidence: Evidence) -> np.ndarray:
    wrong = np.zeros(len(evidence.grabs), bool)
    for table in set(evidence.grabs.table):
        own = evidence.grabs.table == table
        drift = evidence.grabs.rows(own).drift(evidence.result)
        wrong[own] = drift.wrong[drift.occasion]
    return wrong


def adjustment_lines(evidence: Evidence, clock: ScanClock) -> list[str]:
    result, drift = evidence.result, evidence.grabs.drift(evidence.result)
    offset, least = evidence.going_forward()
    step, _ = fouling.typical(evidence.cleanings)
    stated, now = (shift(result, size, False) for size in (np.median(drift.half_widths), least))
    interval = f"is at least ±{now}; it was about ±{stated}" if least else "keeps its width"
    return [
        *grab_lines(evidence, clock),
        *[f"  Fouling comes to {shift(result, -step)} by a cleaning. The offset allows for half of that."]
        * bool(step),
        f"  The offset is {shift(result, offset)}, and the interval {interval}.",
        f"  {_hindsight(result, drift)}",
    ]


def cleaning_line(evidence: Evidence) -> str:
    result, cleanings = evidence.result, evidence.cleanings
    steps = [cleaning.step for cleaning in cleanings if cleaning.found]
    line = f"{result.name}: {len(steps)} of {counted(len(cleanings), 'cleaning')} showed a step"
    line += f", the largest {shift(result, max(steps, key=abs))}. Each is prorated." if steps else "."
    if unknown := sum(np.isnan(cleaning.step) for cleaning in cleanings):
        line += f" {unknown} could not be measured, for lack of like scans on both sides."
    if fouling.typical(cleanings)[0]:
        line += " Since the last cleaning the record is provisional, and its interval is wider."
    return line


def _hindsight(result: Result, drift: Drift) -> str:
    kept = ~drift.wrong
    if kept.sum() < 4:
        return "It is too early to say whether the correction would have helped: that takes four samples."
    plain, corrected = (np.mean(np.abs(errors[kept])) for errors in (drift.residuals, drift.forward_errors()))
    verdict = "would have helped" if corrected < 0.95 * plain else "would not have helped"
    return (
        f"So far the correction {verdict}: with each result known {spoken(drift.lag(LABORATORY_DAYS) * 86400)} late, "
        f"the mean error goes from {shift(result, plain, False)} to {shift(result, corrected, False)}."
    )
