"""The hull and the robust fit: awkward spectra on each engine, and tables that lie about their operands."""

import struct
import zlib
from functools import cache

import numpy as np
import pytest

import onprobe
import onprobe_edge
from engines import assert_agrees, on_each_engine
from onprobe_edge import TableError
from onprobe_edge.image import Image
from onprobe_shared import layout, opcodes
from simulated import mixtures

SPECTRA = mixtures(30, 41)
STEPS = {
    "hull": [{"op": "range", "exclude": [[1120, 1130]]}, {"op": "hull_baseline"}],
    "robust": [{"op": "emsc", "robust": True}],
}


@cache
def built(name):
    calibration = onprobe.train(SPECTRA, "a", {"steps": STEPS[name], "model": {"components": 3}}, folds=3)
    return calibration, onprobe.compile(calibration, value_only=True, budget=0.001)


def located(name):
    image = Image(built(name)[1].data)
    return image, *next(pair for pair in enumerate(image.operations()) if opcodes.NAMES[pair[1].code] == name)


def patched(image, at, form, *values):
    data = bytearray(image.data)
    struct.pack_into(form, data, at, *values)
    struct.pack_into("<I", data, 12, zlib.crc32(data[16:]))
    return bytes(data)


def with_fields(name, **fields):
    image, index, operation = located(name)
    at = layout.HEADER_END + image.slot_count * layout.SLOT_SIZE + index * layout.OPERATION_SIZE
    return patched(image, at, layout.OPERATION, *operation._replace(**fields))


def test_the_codes_keep_their_numbers():
    assert (opcodes.NAMES.index("hull"), opcodes.NAMES.index("robust")) == (15, 16)


@on_each_engine
def test_the_hull_of_lines_bowls_domes_and_teeth(engine):
    t = np.linspace(-1, 1, 41)
    shapes = 0.5 + 0.4 * np.array([t, t**2, -(t**2), np.abs(t), np.arange(41) % 2, t > 0, np.sin(40 * t)])
    assert np.isfinite(assert_agrees(*built("hull"), shapes, engine)["a"]).all()


@on_each_engine
def test_a_robust_fit_with_no_residual_at_all(engine):
    mean = SPECTRA.values.mean(axis=0)
    spiked = mean + 0.01 * (np.arange(41) == 7)
    assert np.isfinite(assert_agrees(*built("robust"), [mean, 2 * mean - 0.1, spiked], engine)["a"]).all()


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("hull", {"mode": 2}),
        ("hull", {"b": 0}),
        ("hull", {"d": 0}),
        ("hull", {"a": 0}),
        ("robust", {"mode": 51}),
        ("robust", {"mode": 128}),
        ("robust", {"mode": 255}),
        ("robust", {"b": 0}),
        ("robust", {"b": layout.NO_SLOT}),
        ("robust", {"c": 0}),
        ("robust", {"p": float("nan")}),
        ("robust", {"q": 0.0}),
    ],
)
def test_unsound_operands_are_refused_before_anything_runs(name, fields):
    with pytest.raises(TableError, match="malformed"):
        onprobe_edge.load(with_fields(name, **fields))


@pytest.mark.parametrize("position", [0.0, -1.0, float("nan"), float("inf")])
def test_positions_that_do_not_rise_are_refused(position):
    image, _, operation = located("hull")
    with pytest.raises(TableError, match="operands of hull"):
        onprobe_edge.load(patched(image, image.slot(operation.d).offset + 4, "<f", position))


@pytest.mark.parametrize(("name", "field"), [("hull", "d"), ("robust", "b")])
def test_a_short_array_is_refused(name, field):
    image, _, operation = located(name)
    slot = getattr(operation, field)
    with pytest.raises(TableError, match=f"operands of {name}"):
        onprobe_edge.load(
            patched(image, layout.HEADER_END + slot * layout.SLOT_SIZE + 4, "<I", image.length(slot) - 1)
        )
