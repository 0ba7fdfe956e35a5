"""The comparison of the methods, as plain data and in words."""

from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.scores import format_columns, score
from onprobe.fitting.transferring.choice import Choice
from onprobe.fitting.transferring.masters import Master
from onprobe.fitting.transferring.pair_validation import Trials

SETTINGS = ("stage", "window", "factors", "rank", "without")


def compare(master: Master, trials: Trials, choice: Choice) -> list[dict[str, Any]]:
    """A row for each target and setting, at its best complexity; doing nothing has the master's own."""
    rows = []
    for index in np.flatnonzero(master.judged).tolist():
        target = master.calibration.targets[index]
        for at, setting in enumerate(trials.settings):
            k = int(choice.risk[at, :, index].argmin()) if at else master.complexities[index] - 1
            found = score("", "", trials.truth[:, index], trials.field[at, k][:, [index] * 3])
            correlation, angle = trials.similarities[at].tolist()
            rows.append(
                {"target": "log10 " * target.log10 + target.name, **setting.as_dict()}
                | {"components": k + 1 if master.whole.fitted else None, "F": correlation, "theta": angle}
                | {"rmse": found.rmse, "r2": found.r2, "rpd": found.rpd}
                | {"weight": float(choice.weights[at, :, index].sum())}
            )
    return rows


def describe(calibration: Calibration) -> str:
    """What `onprobe transfer` prints."""
    about = calibration.details["transfer"]
    lines = [f"Pairs ({len(about['ids'])}): {', '.join(about['ids'])}"]
    if not np.all(about["measured"][:, [not target.side for target in calibration.targets]]):
        lines.append(
            "Pairs with no reference value are scored against the master's value for their laboratory spectrum; "
            "the intervals add the master's own error."
        )
    if about["seen"]:
        lines.append(
            f"The master was fitted on {about['seen']} of these samples and cannot be fitted again, which flatters "
            "their scores; the expected RMSE and the intervals add its own error."
        )
    for target in dict.fromkeys(row["target"] for row in about["comparison"]):
        table = [["method", "settings", "model factors", "F", "θ", "RMSE", "R²", "RPD", "weight"]]
        table += [_cells(row) for row in about["comparison"] if row["target"] == target]
        lines += ["", f"{target}, cross-validated over the pairs", format_columns(table, text_columns=2)]
    if about["nothing_better"]:
        outcome = (
            "so none is applied"
            if about["method"] == "auto"
            else f"but {about['method']} is applied, as asked"
        )
        lines += [
            "",
            f"Nothing beats doing nothing: no correction is clearly better on these pairs, {outcome}.",
        ]
    lines += [
        "",
        f"Serial number: {calibration.serial or 'none given'}",
        f"Parent calibration: {calibration.parent}",
    ]
    expected = (
        f"Expected RMSE of {t.name} in the field: {t.rmse:.3g} {t.unit}".rstrip()
        for t in calibration.targets
        if not t.plain
    )
    return "\n".join([*lines, *expected, calibration.summary()])


def _cells(row: dict[str, Any]) -> list[str]:
    settings = ", ".join(f"{name} {row[name]}" for name in SETTINGS if name in row)
    styles = {"F": ".5f", "theta": ".4f", "rmse": "#.4g", "r2": ".3f", "rpd": ".2f"}
    numbers = [format(row[name], style) if np.isfinite(row[name]) else "-" for name, style in styles.items()]
    weight = f"{row['weight']:.1%}" if row["weight"] else ""
    return [row["method"], settings, str(row["components"] or "-"), *numbers, weight]
