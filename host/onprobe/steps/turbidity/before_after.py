"""What turbidity compensation gains: the first target's errors without it and with it, on unseen rows."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.scores import FEWEST_ROWS, format_columns, score
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph.signal import input_matrix
from onprobe.steps.range import Range
from onprobe.steps.step import Refit

log = logging.getLogger("onprobe")


def with_before_and_after(
    calibration: Calibration, test: Spectra, refit: Refit, column: str | None, standards: bool
) -> Calibration:
    """`details["before_after"]` gets the values and their errors. `column` has the measured turbidity.

    "Before" is the recipe without that step, on the channels that it keeps. Where there are standards, it is
    fitted to them alone, as a calibration made in clear water would be. Otherwise it is fitted to all rows.
    """
    spectra, details, target = calibration.spectra, calibration.details, calibration.targets[0]
    note = calibration.note("turbidity")
    kept = Range(note["axis"][note["kept"]].min(), note["axis"][note["kept"]].max())

    measured = details["references"][:, 0]
    turbidity = spectra.numbers(column) if column and column in spectra.properties else np.zeros(len(spectra))
    clear = (turbidity == 0) & np.isfinite(measured)
    on_standards = standards and clear.sum() >= FEWEST_ROWS
    rows = clear if on_standards else np.isfinite(measured)
    try:
        before = refit(kept, rows, on_standards)
    except InputError as error:
        log.warning("There is no comparison with an uncompensated model, which cannot be fitted: %s", error)
        return calibration

    def held_out(fitted: Calibration) -> np.ndarray:
        values = fitted.details["held_out"][:, 0]
        return 10**values if target.log10 else values

    def uncompensated(samples: Spectra) -> np.ndarray:
        return before.evaluate(input_matrix(samples, before.extras)).results[:, 0, 0]

    sets = []
    if not on_standards:
        sets.append(
            _compared("cross-validation", measured[rows], held_out(before), held_out(calibration)[rows])
        )
    elif (turbid := turbidity > 0).any():
        values = uncompensated(spectra.rows(turbid)), held_out(calibration)[turbid]
        sets.append(_compared("held-out mixtures", measured[turbid], *values))
    if len(test):
        known, after = (details["test"][key][:, 0] for key in ("references", "values"))
        sets.append(_compared("test", known, uncompensated(test), after))
    if not (sets := [found for found in sets if len(found["measured"])]):
        return calibration
    origin = "the standards alone" if on_standards else "the same rows"
    heading = f"{target.name} before compensation (fitted to {origin}) and after"
    comparison = {"sets": sets, "lines": [heading, *_table(sets).splitlines()]}
    return replace(calibration, details={**details, "before_after": comparison})


def _compared(rows: str, measured: np.ndarray, before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
    known = np.isfinite(measured + before + after)
    measured = measured[known]
    found: dict[str, Any] = {"rows": rows, "measured": measured}
    for name, values in (("before", before[known]), ("after", after[known])):
        scored = score("", rows, measured, np.tile(values[:, None], 3))
        shares = np.abs(values[measured > 0] / measured[measured > 0] - 1)
        relative = float(shares.mean()) if shares.size else np.nan
        found[name] = {"values": values, "rmsep": scored.rmse, "r2": scored.r2, "relative_error": relative}
    return found


def _table(sets: list[dict[str, Any]]) -> str:
    rows = [["scored on", "", "n", "RMSEP", "R²", "mean relative error"]]
    for found in sets:
        for name in ("before", "after"):
            styles = {"rmsep": "#.4g", "r2": ".4f", "relative_error": ".2%"}
            numbers = ((found[name][key], style) for key, style in styles.items())
            cells = (format(number, style) if np.isfinite(number) else "-" for number, style in numbers)
            rows.append([found["rows"], name, str(len(found["measured"])), *cells])
    return format_columns(rows, text_columns=2)
