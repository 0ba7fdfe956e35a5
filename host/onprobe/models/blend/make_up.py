"""Say what a blend is made of, in the summary and in the report."""

from typing import Any

from onprobe.calibration import Calibration
from onprobe.pages.page import Page
from onprobe.pages.wording import number, short, with_unit


def summarised(targets: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """`details["blend"]`, from each target's `members`, the heaviest first."""
    lines = [f"The blend for {name}: {_in_brief(about)}" for name, about in targets.items()]
    nested = "The cross-validation is nested: each fold weighs the members afresh."
    return {"targets": targets, "lines": [*lines, nested]}


def _in_brief(about: dict[str, Any]) -> str:
    weights: dict[str, list[float]] = {}
    for member in about["members"]:
        weights.setdefault(member["kind"], []).append(member["weight"])
    parts = (
        f"{sum(own):.0%} " + (f"{len(own)} {kind}s" if own[1:] else kind) for kind, own in weights.items()
    )
    text = ", ".join(part.replace("% ", "% from ") for part in parts) + "."
    if count := about["pulled"]:
        text += f" {count} reference value{'s count' if count > 1 else ' counts'} for less, being far from the rest."
    return text


def make_up(page: Page, calibration: Calibration) -> None:
    if not (found := calibration.details.get("blend")):
        return
    page.heading("What the blend is made of")
    page.text(
        "Each member has a weight by its error in cross-validation. Choosing the weights flatters these errors, "
        "so trust the ones at the top of the page."
    )
    for target in calibration.targets:
        if about := found["targets"].get(target.name):
            page.text(f"{short(target.name)}: {_in_brief(about)}")
            header = ["member", "on", "weight", with_unit("RMSE", "log10" if target.log10 else target.unit)]
            rows = [
                [
                    one["kind"] + f", {one['inducing']} inducing rows" * bool(one["inducing"]),
                    one["on"],
                    f"{one['weight']:.1%}",
                    number(one["rmse"], "#.4g"),
                ]
                for one in about["members"]
            ]
            page.table(header, rows, text_columns=2)
