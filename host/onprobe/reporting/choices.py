"""What training chose: the samples, and the recipe."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.pages import drawing
from onprobe.pages.page import Page
from onprobe.pages.wording import number, short, with_unit

MOST_RECIPES = 10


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
    """For a calibration stored when `train` picked one recipe of many."""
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
