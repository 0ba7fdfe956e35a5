"""The tidy CSV: id, properties, channels."""

from dataclasses import replace
from typing import TextIO

from onprobe.data.files.delimited import protect_apostrophe
from onprobe.data.spectra import AXIS_UNITS, QUANTITIES, Spectra
from onprobe.data.writing import write_csv
from onprobe.errors import InputError

# Columns that say what the spectra are, so that channel headers stay plain numbers.
_DECLARATIONS = {"spectral_quantity": ("quantity", QUANTITIES), "axis_unit": ("axis_unit", AXIS_UNITS)}


def write_spectra(stream: TextIO, spectra: Spectra) -> None:
    """Write at full precision. A known quantity and axis unit each get a column, which reading takes back."""
    columns = dict(spectra.properties)
    for name, (attribute, _) in _DECLARATIONS.items():
        if value := getattr(spectra, attribute):
            columns[name] = (value,) * len(spectra)
    channels = [repr(position).removesuffix(".0") for position in spectra.axis.tolist()]
    texts = zip(spectra.ids, *columns.values(), strict=True)
    write_csv(
        stream,
        ["id", *map(protect_apostrophe, columns), *channels],
        (
            [*map(protect_apostrophe, text), *row.tolist()]
            for text, row in zip(texts, spectra.values, strict=True)
        ),
    )


def take_declarations(spectra: Spectra) -> Spectra:
    quantity, axis_unit = (_declared(spectra, name) for name in _DECLARATIONS)
    properties = {name: cells for name, cells in spectra.properties.items() if name not in _DECLARATIONS}
    return replace(spectra, properties=properties, quantity=quantity, axis_unit=axis_unit)


def _declared(spectra: Spectra, name: str) -> str:
    attribute, known = _DECLARATIONS[name]
    cells = spectra.labels(name) if name in spectra.properties else []
    stated = sorted({*cells, getattr(spectra, attribute)} - {""})
    if len(stated) > 1:
        raise InputError(f"{spectra.source} mixes {stated[0]} and {stated[1]} (column {name})")
    if stated and stated[0] not in known:
        raise InputError(f"{spectra.source}: {name} is {stated[0]!r}, not one of {', '.join(known[1:])}")
    return "".join(stated)
