"""Print a probe's log, or keep a copy of it."""

import logging
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import TextIO

from onprobe.data.probe_log import Logged, Segments, corrected, readings, stored_segments
from onprobe.data.writing import write_file
from onprobe.errors import InputError
from onprobe_edge.service.output import csv_header, csv_line, json_line, time_text

__all__ = ["saved", "stored_segments", "write_log"]

log = logging.getLogger("onprobe")

SHOWN = 10


def write_log(stream: TextIO, segments: Segments, format: str, since: int = 0, marks: bool = False) -> None:
    """The lines that the probe itself published. The header comes again where the targets or units change.

    `marks` adds to each line whether the probe had restarted, how far its clock is trusted, and the best time.
    """
    found = corrected(readings(segments)) if marks else readings(segments)
    headed = reading = None
    for reading in _noted(each for each in found if each.id >= since):
        time = "" if reading.time is None else time_text(int(reading.time))
        if format == "json":
            line = json_line(reading.entry, reading.heading)
            known = f'"{time}"' if time else "null"
            more = (
                f',"restart":{str(reading.restart).lower()},"clock":"{reading.clock}","best_time":{known}}}\n'
            )
            stream.write(line[:-2] + more if marks else line)
            continue
        if reading.heading != headed:
            header, headed = csv_header(reading.heading), reading.heading
            stream.write(header[:-1] + ",restart,clock,best_time\n" if marks else header)
        line = csv_line(reading.entry, reading.heading)
        stream.write(f"{line[:-1]},{int(reading.restart)},{reading.clock},{time}\n" if marks else line)
    if reading is None:
        log.warning(f"The log holds no reading{f' from {since} on' if since else ''}.")


def saved(segments: Segments, folder: Path) -> Iterator[tuple[str, bytes]]:
    """Each segment, once it is in `folder`. A later download adds to an earlier one, and never shortens it."""
    for name, data in segments:
        (folder / "log").mkdir(parents=True, exist_ok=True)
        path = folder / "log" / Path(name).name
        earlier = path.read_bytes() if path.exists() else b""
        if not earlier.startswith(data):
            if not data.startswith(earlier):
                raise InputError(f"{path} belongs to another log; give each probe a folder of its own")
            write_file(path, data)
        yield name, data


def _noted(found: Iterable[Logged]) -> Iterator[Logged]:
    """Pass the readings on, and then tell of restarts and of times that cannot be trusted."""
    restarts, stretches = [], []
    for is_untrusted, stretch in groupby(found, lambda reading: reading.clock == "untrusted"):
        first = 0
        for reading in stretch:
            first = first or reading.id
            if reading.restart and reading.run != 1:
                restarts.append(str(reading.id))
            yield reading
        if is_untrusted:
            stretches.append(f"{first} to {reading.id}")
    if restarts:
        log.warning(f"The probe restarted before reading {_listed(restarts)}.")
    if stretches:
        log.warning(
            f"The clock could not be trusted for readings {_listed(stretches)}. "
            "--marks gives their true times if it was set before the next restart."
        )


def _listed(items: list[str]) -> str:
    return ", ".join(items[:SHOWN]) + (f" and {len(items) - SHOWN} more" if len(items) > SHOWN else "")
