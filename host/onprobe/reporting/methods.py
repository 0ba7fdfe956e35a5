"""Sections that belong to one method: errors by soil, selected samples, and the search."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.reporting import drawing
from onprobe.reporting.page import Page
from onprobe.reporting.wording import number, short, with_unit
from onprobe.training.by_soil import NOTE, note_of

MOST_SOILS, MOST_RECIPES = 16, 10
COUNTS = {"found": "found", "flagged": "flagged", "wrong_unflagged": "wrong, no flag"}


def soils(page: Page, calibration: Calibration) -> None:
    notes = calibration.details.get("steps", [])
    if not (identify := note_of(notes, "identify")):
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


def selected_samples(page: Page, calibration: Calibration) -> None:
    if not (selection := calibration.details.get("selection")):
        return
    page.heading("Selected samples")
    x, y = (
        f"PC {at + 1} score ({share:.1%} of the variance)" for at, share in enumerate(selection["shares"])
    )
    caption = "Training samples should cover the cloud, out to its edges."
    axes = page.plot(f"Chosen by {selection['method']}", x, y, caption)
    training, test = selection["training"], selection["test"]
    for name, rows, series in (
        ("not used", ~training & ~test, 4),
        ("test", test, 1),
        ("training", training, 0),
    ):
        if rows.any():
            first, second = selection["scores"][rows].T
            drawing.dots(axes, first, second, f"{name}: {rows.sum():,}", series)


def search(page: Page, calibration: Calibration) -> None:
    if not (found := calibration.details.get("search")):
        return
    candidates, chosen = found["candidates"], found["chosen"]
    order = np.argsort([np.log(np.add(one["mae"], 1e-300)).mean() for one in candidates], kind="stable")
    shown = [at for place, at in enumerate(order) if place < MOST_RECIPES or at == chosen]
    page.heading("The search")
    page.text(
        f"The best of {len(candidates)} recipes by mean absolute error (MAE); of those nearly equal, the "
        "simplest is chosen. Choosing flatters these errors, so trust the ones at the top of the page."
    )
    styles = {"components": "d", "mae": "#.4g", "rmse": "#.4g"}
    header = ["", "recipe"]
    for target in calibration.targets:
        of = f", {short(target.name)}" * (len(found["targets"]) > 1)
        unit = "log10" if target.log10 else target.unit
        header += [f"factors{of}", with_unit(f"MAE{of}", unit), with_unit(f"RMSE{of}", unit)]
    rows = [
        ["chosen" * bool(at == chosen), candidates[at]["method"]]
        + [
            number(candidates[at][key][index], style)
            for index in range(len(found["targets"]))
            for key, style in styles.items()
        ]
        for at in shown
    ]
    page.table(header, rows, text_columns=2)
