"""Read a probe's log."""

import json
import logging
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from onprobe.errors import InputError
from onprobe_edge.service import Entry, Heading
from onprobe_edge.service import log as layout
from onprobe_edge.service.output import csv_header, csv_line, json_line

log = logging.getLogger("onprobe")


def stored_segments(path: Path) -> Iterator[tuple[str, bytes]]:
    """`path` is a probe's folder, the log's own folder, or one segment."""
    if path.is_file():
        yield str(path), path.read_bytes()
        return
    folder = path / "log" if (path / "log").is_dir() else path
    if not folder.is_dir() or not (found := layout.segments(str(folder))):
        raise InputError(f"there is no log in {path}")
    for first in found:
        name = layout.segment_path(str(folder), first)
        try:
            yield name, Path(name).read_bytes()
        except FileNotFoundError:  # a running service has just dropped it
            continue


def write_log(stream: TextIO, segments: Iterable[tuple[str, bytes]], format: str, since: int = 0) -> None:
    """The lines that the probe itself published. The header comes again where the targets or units change."""
    tables: dict[int, Heading] = {}
    headed = None
    for name, data in segments:
        for kind, content in _records(name, data):
            if kind == layout.TABLE:
                table_id, *heading = json.loads(content)[:5]
                tables[int(table_id, 16)] = Heading(*[*heading, None, None][:4])
            if kind != layout.READING:
                continue
            count = len(content) // 4 - 4
            number, seconds, table_id, bits, *numbers = struct.unpack_from(f"<4I{count}f", content)
            entry = Entry(number, seconds, table_id, bits, numbers)
            nameless = [f"target_{at + 1}" for at in range(count // 3)]
            heading = tables.get(table_id) or Heading(nameless, [""] * len(nameless), None, None)
            if number < since:
                continue
            if format == "json":
                stream.write(json_line(entry, heading))
            else:
                stream.write(("" if heading == headed else csv_header(heading)) + csv_line(entry, heading))
            headed = heading


def _records(name: str, data: bytes) -> Iterator[tuple[int, bytes]]:
    if data[:4] == layout.MAGIC and len(data) >= 8 and (version := data[4:8]) != layout.START[4:]:
        raise InputError(
            f"{name} has log version {int.from_bytes(version, 'little')}, and this onprobe reads {layout.VERSION}"
        )
    sound = len(layout.START) if data.startswith(layout.START) else 0
    for kind, content, _ in layout.records(data):
        sound += len(content) + 8
        yield kind, content
    if not sound and not name.endswith(".opl") and not name.startswith("segment "):
        raise InputError(f"{name} is not a probe's log")
    if sound < len(data):
        log.warning(f"{name}: {len(data) - sound} damaged bytes were skipped")
