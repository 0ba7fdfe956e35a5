"""The report's errors by soil."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.pages import drawing
from onprobe.pages.page import Page
from onprobe.pages.wording import number, short, with_unit
from onprobe.steps.soil.results import IDENTIFY, NOTE

MOST_SOILS = 16
COUNTS = {"found": "found", "flagged": "flagged", "wrong_unflagged": "wrong, no flag"}


def errors_section(page: Page, calibration: Calibration) -> None:
    notes = calibration.details.get("steps", [])
    if not (identify := calibration.note(IDENTIFY)):
        return
    named = zip(identify["library"]["names"], identify["outcomes"], strict=True)
    held_out = [{**counts, "soil": name, "spectra": counts["held_out"], "rmse": {}} for name, counts in named]
    tables = {"cross-validation": held_out} | {n["rows"]: n["soils"] for n in notes if n["op"] == NOTE}
    units = {target.name: target.unit for target in calibration.targets}
    page.heading("Errors by soil")
    for target in list(tables["cross-validation"][0]["rmse"])[:2]:
        _soil_errors(page, tables, target, units[target])
    for rows, found in tables.items():
        total = {key: sum(soil[key] for soil in found) for key in ("spectra", *COUNTS)}
        if total["spectra"]:
            page.finding(
                "doubt" if total["wrong_unflagged"] else "good",
                f"{total['found']:,} of {total['spectra']:,} spectra find their soil ({rows}).",
                f"Flagged: {total['flagged']:,}. Given the wrong soil and no flag: {total['wrong_unflagged']:,}.",
            )
        errors = [with_unit(f"RMSE {name}", units[name]) for name in found[0]["rmse"]]
        cells = [
            [soil["soil"], *(str(soil[key]) for key in total), *map(number, soil["rmse"].values())]
            for soil in found
        ]
        page.table([f"{identify['by']}, {rows}", "n", *COUNTS.values(), *errors], cells)


def _soil_errors(page: Page, tables: dict[str, list[dict]], target: str, unit: str) -> None:
    errors = {rows: {soil["soil"]: soil["rmse"][target] for soil in found} for rows, found in tables.items()}
    first = errors["cross-validation"]
    names = sorted(first, key=lambda name: np.nan_to_num(first[name]))[-MOST_SOILS:]
    title = f"Error of {target}" + f", the {MOST_SOILS} worst soils" * (len(first) > MOST_SOILS)
    caption = "A soil far to the right needs more pastes, or hides the band."
    axes = page.plot(title, with_unit("RMSE", unit), "soil", caption)
    for series, (rows, found) in enumerate(errors.items()):
        values = np.array([found.get(name, np.nan) for name in names])
        drawing.dots(axes, values, np.arange(len(names)), rows, series)
    axes.set_yticks(range(len(names)), map(short, names))
    axes.set_xlim(left=0)
    axes.grid(axis="y", color="#e6e6e6")
