"""What identifying the soil adds to a calibration: intervals and errors by soil, and the value on dry soil."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration, Target
from onprobe.calibration.diagnostics import half_width
from onprobe.calibration.fitted import note_of
from onprobe.calibration.outputs import Results, assess
from onprobe.calibration.scores import FEWEST_ROWS, format_columns
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Tracer
from onprobe_edge.engine.batch import Batch
from onprobe_shared.flags import AMBIGUOUS_SOIL, UNKNOWN_SOIL, UNUSABLE

DOUBTED = UNKNOWN_SOIL | AMBIGUOUS_SOIL
IDENTIFY, DRY_SOIL, NOTE = "identify", "dry_soil", "errors_by_soil"  # the names of the notes
SOIL = "soil"  # among the tracer's signals: 1 for the soil, and 0 for each of the others
MOST_LISTED = 30
NARROWEST = 0.1  # of the interval of all soils together; a few errors can be small by luck


def trusted_rows(tracer: Tracer, flags: np.ndarray) -> np.ndarray:
    """The held-out rows whose soil was not flagged. Only they may set limits: a wrong curve would widen them."""
    identify, trusted = note_of(tracer.notes, IDENTIFY), flags & DOUBTED == 0
    if not any(outcome["held_out"] for outcome in identify["outcomes"]):
        raise InputError(
            f"{tracer.spectra.source}: no {identify['by']} has spectra in more than one fold, so its curve "
            "cannot be validated; give several pastes of each, and do not group the rows by it"
        )
    if trusted.sum() < max(FEWEST_ROWS, len(trusted) / 4):
        raise InputError(
            f"{tracer.spectra.source}: held out, {np.sum(~trusted)} of {len(trusted)} spectra have an unknown or "
            f"ambiguous {identify['by']}. Give one name to soils whose fingerprints are alike, and do not "
            "keep the pastes of one together in a fold"
        )
    return trusted


def by_soil(results: Results, folds: np.ndarray, trusted: np.ndarray) -> Results:
    tracer = results.values[0].tracer
    identify = note_of(tracer.notes, IDENTIFY)
    soil, names = tracer.signals[SOIL], identify["library"]["names"]
    targets, values = list(results.targets), list(results.values)
    references, held_out = results.references, results.held_out.copy()
    named, at = soil.values.argmax(axis=1), [target.name for target in targets].index(identify["by"])
    for fold in np.unique(folds):  # a fold numbers only the soils that it has
        held_out[folds == fold, at] = np.unique(named[folds != fold])[held_out[folds == fold, at].astype(int)]
    found = held_out[:, at].astype(int)

    widths = np.array([[target.half_width] * len(names) for target in targets])
    for own in (own for own, target in enumerate(targets) if not target.side):
        measured = np.log10(references[:, own]) if targets[own].log10 else references[:, own]
        if any("curves" in note for note in tracer.notes):  # a line has no factors to report
            targets[own] = replace(targets[own], components=None)
        widths[own] = _half_widths((held_out[:, own] - measured)[trusted], found[trusted], widths[own])

    if dry := note_of(tracer.notes, DRY_SOIL):
        first, moisture, measured = targets[0], dry["moisture"], tracer.spectra.numbers(dry["name"])
        references = np.column_stack([references, measured])
        if first.log10:
            value, width = values[0] + soil.dot(np.log10(moisture)), widths[0]
            predicted, measured = held_out[:, 0] + np.log10(moisture)[found], np.log10(measured)
        else:
            value, width = values[0] * soil.dot(moisture), widths[0] * moisture
            predicted = held_out[:, 0] * moisture[found]
        width = _half_widths((predicted - measured)[trusted], found[trusted], width)
        target = assess(dry["name"], measured, predicted, unit=_dry_unit(first.unit), log10=first.log10)
        targets.append(replace(target, half_width=float(width.max()), side=True, column=dry["name"]))
        values.append(value)
        held_out, widths = np.column_stack([held_out, predicted]), np.vstack([widths, width])

    readings, logarithms = held_out.copy(), [target.log10 for target in targets]
    readings[:, logarithms] = 10 ** readings[:, logarithms]
    table = _errors(targets, tracer.spectra, "cross-validation", references, readings, ~trusted)
    tracer.note(NOTE, **table, half_widths=widths)
    return Results(
        targets, values, references, held_out, [soil.dot(width) for width in widths], list(widths[:, found])
    )


def _half_widths(errors: np.ndarray, soils: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """For each soil from its own errors, if it has enough of them."""
    own = (errors[(soils == soil) & np.isfinite(errors)] for soil in range(len(otherwise)))
    pairs = zip(own, otherwise, strict=True)
    widths = [half_width(each) if len(each) >= FEWEST_ROWS else width for each, width in pairs]
    return np.asarray(np.maximum(widths, NARROWEST * otherwise))


def _dry_unit(unit: str) -> str:
    """A litre of soil solution is taken to weigh a kilogram."""
    amount = re.fullmatch(r"(.+?) ?/ ?(?:kg|[Ll])\b.*", unit)
    return f"{amount[1]}/kg dry soil" if amount else unit and f"{unit} × kg water/kg dry soil"


def tested_by_soil(
    calibration: Calibration, spectra: Spectra, references: np.ndarray, batch: Batch
) -> Calibration:
    """The calibration with a table of its errors by soil on test rows."""
    rows = batch.flags & UNUSABLE == 0
    if not rows.any() or not any(t.library and t.name in spectra.properties for t in calibration.targets):
        return calibration
    table = _errors(
        calibration.targets,
        spectra.rows(rows),
        "test",
        references[rows],
        batch.results[rows, :, 0],
        batch.flags[rows] & DOUBTED != 0,
    )
    notes = [*calibration.details["steps"], {"op": NOTE, **table}]
    return replace(calibration, details={**calibration.details, "steps": notes})


def _errors(
    targets: Sequence[Target],
    spectra: Spectra,
    rows: str,
    references: np.ndarray,
    readings: np.ndarray,
    flagged: np.ndarray,
) -> dict[str, Any]:
    """By the soil that the laboratory named. As in the paper, a spectrum given the wrong soil counts in the RMSE."""
    at, library = next((at, target.library) for at, target in enumerate(targets) if target.library)
    labels = np.array(spectra.labels(targets[at].name))
    right = np.array(library["names"])[np.rint(readings[:, at]).astype(int)] == labels
    scored = {target.name: own for own, target in enumerate(targets) if not target.plain}

    def outcome(name: str, among: np.ndarray) -> dict[str, Any]:
        errors = {target: (readings[:, own] - references[:, own])[among] for target, own in scored.items()}
        known = {target: error[np.isfinite(error)] for target, error in errors.items()}
        counts = {"spectra": among, "found": right, "flagged": flagged, "wrong_unflagged": ~right & ~flagged}
        return {
            "soil": name,
            **{key: int(np.sum(among & mask)) for key, mask in counts.items()},
            "rmse": {name: float(np.sqrt(np.mean(e**2))) if e.size else np.nan for name, e in known.items()},
        }

    soils = [outcome(name or "(not named)", labels == name) for name in np.unique(labels).tolist()]
    total = outcome("all", np.ones(len(labels), bool))
    cells = [[f"{targets[at].name}, {rows}", "n", "found", "flagged", "wrong, no flag"]]
    cells[0] += [f"RMSE {name}" for name in scored]
    for row in [*(soils if scored or len(soils) <= MOST_LISTED else []), total]:
        numbers = (format(rmse, "#.4g") if np.isfinite(rmse) else "-" for rmse in row["rmse"].values())
        cells.append([*(str(cell) for key, cell in row.items() if key != "rmse"), *numbers])
    return {"lines": ["", format_columns(cells)], "rows": rows, "soils": soils, "all": total}
