"""Apply what the user says of a file's times once, as it is read, so that nothing later has to be told."""

from dataclasses import replace

from onprobe.data.spectra import Spectra
from onprobe.data.times.finding import times_of


def with_iso_times(spectra: Spectra, zone: str, date_order: str) -> Spectra:
    """The spectra with their times in ISO 8601, in the column that held the dates. Ids stay as they are."""
    times = times_of(spectra, zone=zone, date_order=date_order) if zone or date_order else None
    if times is None:
        return spectra
    texts = [
        text if has_clock else text[:10]
        for text, has_clock in zip(times.iso(local=True), times.has_clock, strict=True)
    ]
    name = times.columns[0]
    if name == "id" or name.casefold() in ("year", "yr", "yyyy", "jahr"):
        name = "timestamp"
    return replace(spectra, properties={**spectra.properties, name: tuple(texts)})
