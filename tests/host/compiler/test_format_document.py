"""A second runtime, written from docs/reference/table-format.md alone: it imports nothing of ours."""

import json
import struct
import zlib

import numpy as np
import pytest

import onprobe
from simulated import SAVGOL, SNV, mixtures


def run(data, spectrum):
    assert struct.unpack_from("<4sIII", data) == (b"\x89OPT", 1, len(data), zlib.crc32(data[16:]))
    slot_count, operation_count, target_count, _, t2, q, _, text = struct.unpack_from("<8H", data, 16)
    slots, lengths = {0xFFFF: None}, []
    for index in range(slot_count):
        kind, exponent, length, offset = struct.unpack_from("<BxhII", data, 56 + 12 * index)
        lengths.append(length)
        if kind:
            stored = np.frombuffer(data, ["<f4", "i1", "<i2", "<i4", "<u2", "u1"][kind - 1], length, offset)
            slots[index] = stored if kind > 4 else stored * 2.0**exponent
    slots[0], at, flags = spectrum, 56 + 12 * slot_count, struct.unpack_from("<I", data, 36)[0]
    for code, mode, dst, *operands, p, q_field in struct.iter_unpack(
        "<BB5Hff", data[at : at + 20 * operation_count]
    ):
        a, b, c, d = (slots[operand] for operand in operands)
        scale = 1 if c is None else c
        if code in (12, 13):
            watched = a if code == 12 else a[[0, len(a) // 2, -1]]
            flags |= (
                0 if p <= watched.min() and watched.max() <= q_field else 1 << (mode if code == 12 else 12)
            )
        elif code == 0:
            slots[dst] = np.concatenate([a[start : start + count] for start, count in b.reshape(-1, 2)])
        elif code == 2:
            slots[dst] = scale * (b.reshape(lengths[dst], -1) @ a) + (0 if d is None else d)
        elif code == 3:
            slots[dst] = (scale * a) @ b.reshape(len(a), -1)
        elif code == 4:
            slots[dst] = np.correlate(a, b)
        elif code == 10:
            slots[dst] = [np.log, np.exp, np.sqrt][mode](a)
        elif code == 11:
            slots[dst] = np.array([p * [a.sum(), a @ a][mode] + q_field])
        else:
            slots[dst] = {6: np.add, 7: np.subtract, 8: np.multiply, 9: np.divide}[code](a, b)
    targets = struct.unpack_from(f"<{target_count}H", data, at + 20 * operation_count)
    names = json.loads(slots[text].tobytes())["targets"]
    return (
        dict(zip(names, (slots[target] for target in targets), strict=True)),
        slots[t2][0],
        slots[q][0],
        flags,
    )


def test_the_document_is_enough_to_run_a_table():
    spectra = mixtures()
    recipe = {"steps": [{"op": "range", "start": 1110}, SAVGOL, SNV]}
    table = onprobe.compile(onprobe.train(spectra, ["a", "b"], recipe, log10=True))
    for spectrum, bits in (spectra.values[0], 0), (100 * spectra.values[1], 1 << 12):
        results, t2, q, flags = run(table.data, spectrum)
        reading = table.edge.predict(spectrum)
        np.testing.assert_allclose([results["a"], results["b"]], reading.results, rtol=1e-4)
        assert (t2, q) == pytest.approx((reading.t2, reading.q), rel=1e-3)
        assert flags == bits
