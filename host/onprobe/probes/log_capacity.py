"""How much a probe's log will hold."""

import json
from array import array
from typing import Any

import numpy as np

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.errors import InputError
from onprobe_edge.image import Image
from onprobe_edge.service import heading_of, spectra
from onprobe_edge.service import log as layout

FRAMING = 8  # bytes of a record beside its content
LONGEST_CONTENT = 0xFFFF
TRIALS = 30


def readings_held(table: CompiledTable, settings: dict[str, Any]) -> int:
    """The fewest, which is just after the oldest segment has gone. `settings` are the log's."""
    edge = table.edge
    about = [edge.id, *(part for part in heading_of(edge) if part is not None)]
    head = len(layout.START) + 2 * FRAMING + 9 + len(json.dumps(about))
    each = largest = FRAMING + 16 + 4 * (2 + 3 * len(edge.targets))
    if settings.get("spectra"):
        exact = FRAMING + spectra.HEAD_SIZE + 4 * (edge.channels + len(edge.extras))
        if exact + 1024 > LONGEST_CONTENT:
            raise InputError(
                f"a spectrum of {edge.channels} channels is too long for the log; bin the spectra"
            )
        head, largest = head + len(spectra.Draft(edge).axis(edge, b"")), largest + exact
        each += _spectrum_bytes(table, exact)
        if (needed := -(-layout.SEGMENTS * (head + largest) // 1024)) > settings["kb"]:
            raise InputError(f"with --log-spectra, this table needs a --log-kb of at least {needed}")
    return (layout.SEGMENTS - 1) * max(1, int(1024 * settings["kb"] // layout.SEGMENTS - head) // each)


def capacity(table: CompiledTable, config: dict[str, Any]) -> str:
    """A sentence for whoever deploys this configuration."""
    if not (settings := config.get("log")):
        return "It keeps no log."
    count = readings_held(table, settings)
    period_s = (config.get("cycle") or {}).get("period_s") or config.get("interval_s")
    days = count * (period_s or 1) / 86400
    length, unit = (days, "days") if days >= 1 else (24 * days, "hours")
    span = f"{int(length):,}" if length >= 10 else f"{length:.2g}"
    pace = f"at one every {period_s:g} s" if period_s else "if the instrument sends one frame a second"
    amount = (
        f"about {count:,} readings with their spectra"
        if settings.get("spectra")
        else f"at least {count:,} readings"
    )
    return f"Its log of {settings['kb']:,} KB holds {amount}: {span} {unit} {pace}."


def _spectrum_bytes(table: CompiledTable, exact: int) -> int:
    """The probe chooses each spectrum's precision, so this tries spectra like the table's own example."""
    try:
        image = Image(table.data)
    except ValueError:  # an exported model
        return exact
    edge, chance = table.edge, np.random.default_rng(0)
    known = np.array(list(image.numbers(image.known_input)), float)
    example, extras = known[: edge.channels], dict(zip(edge.extras, known[edge.channels :], strict=True))
    draft, sizes = spectra.Draft(edge), []
    for _ in range(TRIALS):
        spectrum = example + np.ptp(example) * 1e-4 * chance.uniform(-1, 1, len(example))
        if edge.description.get("quantity") == "counts":
            spectrum = spectrum.round()
        sizes.append(len(draft.spectrum(edge, 0, array("f", spectrum), extras, b"")))
    return round(float(np.mean(sizes)))
