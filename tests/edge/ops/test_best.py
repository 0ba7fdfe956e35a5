"""The best match: its meaning on each engine, and tables that lie about it."""

import json
import struct
import zlib
from functools import cache

import numpy as np
import pytest

import onprobe
import onprobe_edge
from engines import on_each_engine, readings
from onprobe.calibration import Calibration
from onprobe.calibration.outputs import plain_number
from onprobe.graph import Tracer
from onprobe_edge import TableError
from onprobe_edge.image import Image
from onprobe_shared import layout, opcodes

CASES = [
    ([1, 2, 5], [0, 0, 1, 2, 5, 3]),
    ([5, 4, -1], [1, 0, 0, 0, 5, 1]),
    ([-3, -1, -2], [0, 1, 0, 1, -1, 1]),
    ([1, 7, 7], [0, 1, 0, 1, 7, 0]),
]
SCORES, RESULTS = (np.array(column, float) for column in zip(*CASES, strict=True))


@cache
def table():
    tracer = Tracer(spectra := onprobe.Spectra(SCORES, [1, 2, 3]))
    match = tracer.spectrum.derive("best", 6)
    np.testing.assert_array_equal(match.values, RESULTS)
    graph = tracer.graph({f"result {at}": match[[at]] * np.ones(3) for at in range(6)})
    targets = [plain_number(f"n{at}", RESULTS[:, at]) for at in range(6)]
    return onprobe.compile(
        Calibration(graph, spectra, [], targets, {}, {"steps": [], "model": {"kind": "best"}})
    )


def patched(at, content):
    data = bytearray(table().data)
    data[at : at + len(content)] = content
    struct.pack_into("<I", data, 12, zlib.crc32(data[16:]))
    return bytes(data)


def test_the_code_keeps_its_number():
    assert opcodes.NAMES.index("best") == 18


@on_each_engine
def test_the_first_highest_score_wins(engine):
    found = readings(table(), [*SCORES, [9, np.nan, 1], [1, 2, np.inf]], engine)
    np.testing.assert_array_equal(found.results[:4, :, 0], RESULTS)
    assert found.flags == [()] * 4 + [("not_finite",)] * 2


@pytest.mark.parametrize("field", ["mode", "b", "c", "d", "dst"])
def test_unsound_operands_are_refused(field):
    image = Image(table().data)
    index, operation = next(pair for pair in enumerate(image.operations()) if pair[1].code == 18)
    wrong = operation._replace(**{field: {"mode": 1, "dst": image.targets[0]}.get(field, 0)})
    at = layout.HEADER_END + image.slot_count * layout.SLOT_SIZE + index * layout.OPERATION_SIZE
    with pytest.raises(TableError, match="operands of best"):
        onprobe_edge.load(patched(at, struct.pack(layout.OPERATION, *wrong)))


@pytest.mark.parametrize("library", [3, {"target": 4, "names": []}, {"target": 0, "names": "ab"}])
def test_an_unsound_library_is_refused(library):
    image = Image(table().data)
    slot = image.slot(struct.unpack_from("<H", table().data, 30)[0])
    description = {key: image.description[key] for key in ("targets", "units", "extras")} | {
        "library": library
    }
    with pytest.raises(TableError, match="description"):
        onprobe_edge.load(patched(slot.offset, json.dumps(description).encode().ljust(slot.length)))
