"""Loading and refusing tables, and what `predict` takes."""

import struct
import tracemalloc
import zlib
from array import array

import numpy as np
import pytest

import onprobe
import onprobe_edge
import onprobe_hil
from onprobe_edge import AxisError, TableError
from onprobe_edge.image import Image
from onprobe_shared import layout
from runtimes import need
from simulated import SAVGOL, SNV, mixtures

SPECTRA = mixtures()
X = SPECTRA.values[0]


@pytest.fixture(scope="module")
def calibration():
    return onprobe.train(SPECTRA, "a", {"steps": [SAVGOL, SNV], "model": {"components": 4}})


@pytest.fixture(scope="module")
def data(calibration):
    return onprobe.compile(calibration).data


def patched(data, at, form, *values):
    """The table with some bytes changed, and a checksum that is valid again."""
    data = bytearray(data)
    struct.pack_into(form, data, at, *values)
    struct.pack_into("<I", data, 12, zlib.crc32(data[16:]))
    return bytes(data)


def first_weights(data):
    image = Image(data)
    return next(at for at in range(image.slot_count) if image.slot(at).kind in (layout.INT8, layout.INT16))


def test_a_reading(data, tmp_path):
    (tmp_path / "t.opt").write_bytes(data)
    reading = onprobe_edge.load(tmp_path / "t.opt").predict(X)
    assert reading.low < reading.value < reading.high
    assert reading.value == pytest.approx(SPECTRA.numbers("a")[0], abs=0.5)
    assert (reading.flags, reading.results) == ((), (reading[:3],))
    assert reading.t2 > 0 and reading.q > 0


def test_every_truncation_and_every_damaged_byte_is_refused(data):
    for at in range(len(data)):
        with pytest.raises(TableError, match="truncated"):
            onprobe_edge.load(data[:at])
        with pytest.raises(TableError):
            onprobe_edge.load(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])


def test_a_newer_format_names_both_versions(data):
    with pytest.raises(TableError, match="version 7 and this runtime reads version 1"):
        onprobe_edge.load(patched(data, 4, "<I", 7))


def test_an_operation_from_a_later_compiler(data):
    at = layout.HEADER_END + Image(data).slot_count * layout.SLOT_SIZE
    with pytest.raises(TableError, match=r"operation 200.*update"):
        onprobe_edge.load(patched(data, at, "<B", 200))


@pytest.mark.parametrize("which", ["register", "weights"])
def test_a_huge_declared_size_is_refused_before_any_allocation(data, which):
    slot = 1 if which == "register" else first_weights(data)
    hostile = patched(data, layout.HEADER_END + slot * layout.SLOT_SIZE + 4, "<I", 2**31)
    tracemalloc.start()
    with pytest.raises(TableError, match="malformed"):
        onprobe_edge.load(hostile)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


def test_wrong_weights_under_a_valid_checksum_fail_the_known_answer_test(data):
    with pytest.raises(TableError, match="known-answer"):
        onprobe_edge.load(patched(data, Image(data).slot(first_weights(data)).offset, "<h", 12345))


def mutants(data, count):
    rng, image = np.random.default_rng(0), Image(data)
    text = next(image.slot(at) for at in range(image.slot_count) if image.slot(at).kind == layout.TEXT)
    records = layout.HEADER_END + image.slot_count * layout.SLOT_SIZE + image.operation_count * 20 + 4
    for _ in range(count):
        at = rng.integers(16, records) if rng.random() < 0.9 else text.offset + rng.integers(text.length)
        yield patched(
            data, int(at), "<B", int(rng.choice([0, 1, 2, 3, 255, rng.integers(24), rng.integers(256)]))
        )


def test_fuzzed_records_load_or_are_refused_cleanly(data):
    refused = 0
    for mutant in mutants(data, 1500):
        try:
            table = onprobe_edge.load(mutant)
        except TableError:
            refused += 1
        else:
            assert table.predict(X).flags == batch_flags(table)
    assert 500 < refused < 1500


def batch_flags(table):
    return onprobe.Predictions.from_batch(["x"], table.targets, table.predict_batch(X)).flags[0]


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
def test_fuzzed_records_on_micropython(data, runtime):
    need(runtime)
    with onprobe_hil.open_board(runtime) as board:
        board.put("mutants", b"".join(mutants(data, 500)))
        refused = board.run(
            "import onprobe_edge as e\nfile, refused = open('mutants', 'rb'), 0\nfor _ in range(500):\n"
            f"    try:\n        e.load(file.read({len(data)}))\n"
            "    except e.TableError:\n        refused += 1\nprint(refused)"
        )
    assert 150 < int(refused) < 500


def test_twice_the_channels_is_a_length_error(data):
    doubled = np.column_stack([X, np.zeros_like(X)]).ravel()
    with pytest.raises(AxisError, match="240 channels, and the table expects 120"):
        onprobe_edge.load(data).predict(doubled)


@pytest.mark.parametrize("axis", [SPECTRA.axis + 0.5, SPECTRA.axis[::-1], 1e7 / SPECTRA.axis])
def test_the_wrong_axis_is_refused(data, axis):
    table = onprobe_edge.load(data)
    assert table.predict(X, axis=SPECTRA.axis + 0.001) == table.predict(X)
    with pytest.raises(AxisError, match="expects 1100"):
        table.predict(X, axis=axis)


def test_an_uneven_axis_is_carried_whole():
    uneven = onprobe.Spectra(SPECTRA.values, np.geomspace(200, 700, 120), properties=SPECTRA.properties)
    table = onprobe.compile(onprobe.train(uneven, "a", {"model": {"components": 3}}))
    np.testing.assert_allclose(list(table.edge.axis()), uneven.axis, rtol=1e-7)


@pytest.mark.parametrize("value_only", [False, True])
@pytest.mark.parametrize(
    "runtime, engine", [("micropython", "viper"), ("micropython", "plain"), ("ulab", "ulab")]
)
def test_every_container_of_numbers_gives_the_same_reading(runtime, engine, value_only):
    need(runtime)
    counts = onprobe.Spectra(np.rint(SPECTRA.values * 200), SPECTRA.axis, properties=SPECTRA.properties)
    table = onprobe.compile(onprobe.train(counts, "a", {"model": {"components": 4}}), value_only=value_only)
    numbers = counts.values[0].astype(int).tolist()
    forms = [
        "n",
        "tuple(n)",
        "[float(x) for x in n]",
        "bytes(n)",
        *(f"array({code!r}, n)" for code in "fdHi"),
    ]
    forms += ["np.array(n)", "np.array(n, dtype=np.uint16)"] * (engine == "ulab")
    with onprobe_hil.open_board(runtime) as board:
        board.put("t.opt", table.data)
        board.run("from ulab import numpy as np" if engine == "ulab" else "pass")
        board.run(f"import onprobe_edge\nfrom array import array\nt = onprobe_edge.load('t.opt', {engine!r})")
        values = board.run(f"n = {numbers}\nprint({', '.join(f't.predict({form}).value' for form in forms)})")
        with pytest.raises(onprobe_hil.BoardError, match="AxisError"):
            board.run("t.predict(n + n)")
    expected = table.edge.predict(array("H", numbers)).value
    np.testing.assert_allclose(np.array(values.split(), float), expected, atol=1e-3)


@pytest.mark.parametrize("runtime, engine", [("numpy", "numpy"), ("micropython", "viper"), ("ulab", "ulab")])
def test_the_engine_is_chosen_at_load(data, runtime, engine):
    need(runtime)
    with onprobe_hil.open_board(runtime) as board:
        board.put("t.opt", data)
        assert board.run("import onprobe_edge; print(onprobe_edge.load('t.opt').engine)").strip() == engine


def test_without_ulab_or_a_native_emitter_the_plain_engine_runs(data):
    """The WebAssembly port has no native emitter, so there the kernels really cannot be compiled."""
    need("ulab")
    edge = onprobe_edge.__path__[0]
    with onprobe_hil.open_board("ulab") as board:
        board.put("t.opt", data)
        for name in ("engine/kernels", "engine/viper"):
            with open(f"{edge}/{name}.py", "rb") as file:
                board.put(f"onprobe_edge/{name}.py", file.read())
        board.put("onprobe_edge/engine/ulab.py", b"import no_ulab_here")
        assert board.run("import onprobe_edge; print(onprobe_edge.load('t.opt').engine)").strip() == "plain"


def test_ten_thousand_spectra_of_700_channels_in_128_kb_without_growth():
    need("micropython")
    spectra = mixtures(100, 700)
    table = onprobe.compile(
        onprobe.train(spectra, "a", {"steps": [SAVGOL, SNV], "model": {"components": 20}})
    )
    with onprobe_hil.open_board("micropython", heap_kb=128) as board:
        board.put("t.opt", table.data)
        board.put("x", spectra.values.astype("<f4").tobytes())
        board.run(
            "import gc, onprobe_edge\nfrom array import array\ngc.collect()\nt = onprobe_edge.load('t.opt')\n"
            "x, file = array('f', bytes(2800)), open('x', 'rb')\n"
            "def rounds(count):\n    for _ in range(count):\n        file.seek(0)\n"
            "        while file.readinto(x):\n            assert t.predict(x).value is not None\n"
            "    gc.collect()\n    print(gc.mem_alloc())"
        )
        early, late = (int(board.run(f"rounds({count})", 120)) for count in (1, 99))
    assert late <= early + 256
