"""The verdict on a calibration in plain words, and where it came from."""

import numpy as np
from scipy import stats

from onprobe.calibration import Calibration, Target
from onprobe.calibration.fitted import method_of
from onprobe.calibration.scores import Score
from onprobe.compiler.predictions import describe_axis
from onprobe.pages.page import Page
from onprobe.pages.wording import amount, counted, listed, number, short

CHANCE = 0.01  # a shortfall likelier than this is put down to luck


def title(calibration: Calibration) -> str:
    names = [target.name for target in calibration.targets if not target.side] or [
        calibration.targets[0].name
    ]
    kind = "Transferred calibration" if "transfer" in calibration.details else "Calibration"
    return f"{kind} for {listed(names)}"


def verdict(page: Page, calibration: Calibration) -> None:
    if (note := calibration.details.get("note")) and not calibration.library:
        page.finding("doubt", "Its error was not measured.", note)
    for target in calibration.targets:
        if scores := [score for score in calibration.scores if score.target == target.name and score.count]:
            _judge(page, target, scores)
    if adjustment := calibration.details.get("adjustment"):
        headline, *lines = map(str.strip, adjustment["lines"])
        page.finding("note", headline, "\n".join([*lines, "The errors on this page are from before that."]))
    for warning in calibration.details.get("harmful_steps", []):
        page.finding("doubt", "A step of the recipe does harm.", warning)


def _judge(page: Page, target: Target, scores: list[Score]) -> None:
    name = short(target.name)
    if target.lacks_skill:
        page.finding(
            "bad",
            f"No skill for {name}: do not use this calibration.",
            f"It predicts little or no better than the mean (cross-validated R² {target.r2:.3f}). "
            "Every reading will be flagged no_skill.",
        )
        return
    test = next((score for score in scores if score.rows == "test"), None)
    origin = (
        "by cross-validation"
        if scores[0].rows == "cross-validation"
        else "as estimated from the errors below"
    )
    text = f"That is the RMSE {origin}; the calibrated range is {_span(target)}. "
    if test is None:
        text += "There is no separate test set."
    else:
        text += (
            f"On {counted(test.count, 'test sample')} it is {amount(test.rmse, target.unit)} "
            f"(R² {number(test.r2, '.3f')}), and {test.inside:.0%} lie within their 95% interval."
        )
    misses = test and stats.binom.cdf(round(test.inside * test.count), test.count, 0.95) < CHANCE
    headline = f"{name}: expect an error of about {amount(target.rmse, target.unit)}."
    if misses:
        headline = f"{name}: the test samples miss their intervals too often."
        text = f"Expect more than the stated error of {amount(target.rmse, target.unit)}. {text}"
    page.finding("doubt" if misses else "good", headline, text)


def _span(target: Target) -> str:
    ends = np.array([target.lowest, target.highest])
    lowest, highest = 10**ends if target.log10 else ends
    return f"{amount(lowest, '')} to {amount(highest, target.unit)}"


def provenance(page: Page, calibration: Calibration) -> None:
    spectra = calibration.spectra
    given = [describe_axis(spectra.axis, spectra.axis_unit), spectra.quantity, *calibration.extras]
    rows = [
        ("Calibration", calibration.id),
        ("Parent calibration", calibration.parent),
        ("Serial number", calibration.serial),
        ("Input", ", ".join(filter(None, given))),
        ("Spectra", f"{len(spectra):,}"),
        ("Method", method_of(calibration.recipe)),
    ]
    page.heading("About this calibration")
    page.table([], [row for row in rows if row[1]], text_columns=2)
    for note in calibration.details.get("steps", []):
        for line in note["lines"]:
            if line and "\n" not in line:  # a table for the terminal has its own section here
                page.text(line)
    for part in ("intervals", "tolerances"):
        for line in calibration.details.get(part, {}).get("lines", []):
            page.text(line)
