"""Names, units and numbers as a page shows them."""

import re
from collections.abc import Sequence

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe.errors import some

LONGEST_NAME = 28
AXES = {"nm": "wavelength (nm)", "um": "wavelength (µm)", "cm-1": "wavenumber (cm⁻¹)"}
# Control characters, halves of surrogate pairs, and the marks that turn the text after them round.
_UNSHOWABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def legible(text: str, most: int) -> str:
    """At most about `most` characters. The middle goes, because names tend to differ at their ends."""
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-(most // 2) :]}"
    return _UNSHOWABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def short(name: str) -> str:
    """A user's name for something, fit for a plot."""
    return legible(name.replace("\n", " "), LONGEST_NAME)


def with_unit(what: str, unit: str) -> str:
    return f"{what} ({short(unit)})" if unit else what


def number(value: float | None, style: str = ".4g") -> str:
    return "–" if value is None or not np.isfinite(value) else format(value, style)


def amount(value: float, unit: str) -> str:
    return f"{float(f'{value:.3g}'):g} {unit}".rstrip()


def counted(count: int, one: str) -> str:
    return f"{count:,} {one}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 5) -> str:
    return some([short(name) for name in names], most)


def axis_label(spectra: Spectra) -> str:
    return AXES.get(spectra.axis_unit, "spectral axis (unit not stated)")


def quantity_label(quantity: str) -> str:
    return quantity.replace("_", " ") or "signal (quantity not stated)"
