"""What one reading costs for soil carbon on the NIRsoil spectra, and for a SUNA.

The Pico is the virtual one, an emulator, with the firmware that ONPROBE_PICO_FIRMWARE names.
"""

import argparse
import logging
import os
import re
import warnings
from pathlib import Path

import numpy as np
from chemotools.derivative import SavitzkyGolay
from chemotools.scatter import StandardNormalVariate
from probe.cpython import BATCH, least_us
from sklearn.cross_decomposition import PLSRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import onprobe
import onprobe_edge
import onprobe_hil
from onprobe.calibration.scores import format_columns
from onprobe_edge.image import Image
from onprobe_hil.readings import put_module
from onprobe_shared import opcodes as op

DATA = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared"), "data")
SAVGOL, SNV = {"op": "savgol", "window": 11, "order": 2, "deriv": 1}, {"op": "snv"}
REPEATS, TIMEOUT_S = 10, 600
OPEN = """
frame = open("frame", "rb").read()
wire = io.BytesIO(frame)
instrument = open_instrument({driver!r}, wire, table, from_start=True, stuck_after=0)
def again(call):
    wire.seek(0)
    return call()
spectrum, extras = again(instrument.read).spectrum, instrument.frame.extras
"""
EMLEARN = """
import bare, emlearn_plsr
from array import array
spectra, model = array("f", open("spectra", "rb").read()), emlearn_plsr.new(4, {channels}, 1)
emlearn_plsr.fit(model, spectra, array("f", (1, 2, 4, 3)))
spectrum = spectra[:{channels}]
assert model.is_complete() and model.predict(spectrum)
print(bare.milliseconds(lambda: model.predict(spectrum), 10))
"""


def vectors(data):
    """The length of each dot product in a table. A kernel counts as one over its results for each tap."""
    image, lengths = Image(data), []
    for code, mode, dst, a, b, *_ in image.operations():
        if code == op.KERNEL:
            lengths += [image.length(dst)] * image.length(b)
        elif code in (op.MATRIX, op.EXPAND, op.BAND) or op.NAMES[code] == "layer":
            length = max(image.length(dst), image.length(a)) if code != op.BAND else image.length(dst)
            lengths += [length] * (image.length(b) // length)
        elif code == op.REDUCE and mode < 2:
            lengths.append(image.length(a))
    return lengths


class Pico:
    """A board that has just started, with a table and a frame."""

    def __init__(self, board, table, frame):
        self.board, self.table = board, table
        put_module(board, Path(__file__).parent / "probe" / "bare.py")
        board.put("table.opt", table.data)
        board.put("frame", frame)
        board.run("import bare, io, onprobe_edge")

    def ms(self, expression, repeats=REPEATS):
        return float(self.board.run(f"print(bare.milliseconds(lambda: {expression}, {repeats}))", TIMEOUT_S))

    def open(self, driver, engine=None):
        code = "from onprobe_edge.instruments import open_instrument\ntable = instrument = None\n"
        code += f"table = onprobe_edge.load('table.opt', {engine!r})"
        self.board.run(code + OPEN.format(driver=driver), TIMEOUT_S)

    def limit(self, lengths):
        self.board.run(f"limit = bare.dots({lengths})")
        return self.ms("limit()")

    def value(self, expression):
        return float(self.board.run(f"print({expression})", TIMEOUT_S))


def soil_rows(name, table, spectrum, whole):
    """With `whole`, also loading the table and parsing the frame."""
    line = ",".join(f"{number:.7g}" for number in spectrum).encode() + b"\n"
    with onprobe_hil.open_board("pico") as board:
        pico, predict = Pico(board, table, line), "table.predict(spectrum)"
        loading = pico.ms("onprobe_edge.load('table.opt')", 1)
        pico.open("lines")
        assert abs(pico.value(f"{predict}.value") - table.edge.predict(spectrum).value) < 0.01
        ours, parsing = pico.ms(predict), pico.ms("again(instrument.read)")
        limit = pico.limit(vectors(table.data))
        pico.open("lines", "plain")
        yield name, ours, limit, pico.ms(predict, 1)
        if whole:
            in_python = pico.ms(f"bare.parse_in_python(frame, {len(spectrum)})", 1)
            yield "Parsing its frame", parsing, pico.limit([len(line)]), in_python
            board.run("table = instrument = None")
            plain = pico.ms("onprobe_edge.load('table.opt', 'plain')", 1)
            yield "Loading it", loading, pico.ms("bare.read_and_check('table.opt')", 1), plain


def suna_row():
    table = onprobe.compile(onprobe.import_cal(DATA / "streams" / "suna1056_cal.csv"))
    frame = re.search(rb"SATSLF.*?\n", (DATA / "streams" / "suna1056.log").read_bytes())[0]
    with onprobe_hil.open_board("pico") as board:
        pico = Pico(board, table, frame)
        pico.open("suna")
        assert pico.value("again(instrument.measure).value") > 0
        ours, limit = pico.ms("again(instrument.measure)"), pico.limit([len(frame), *vectors(table.data)])
        pico.open("suna", "plain")
        in_python = pico.ms("table.predict(bare.parse_in_python(frame, 256, 11), extras)", 1)
    return "SUNA, frame to reading", ours, limit, in_python


def emlearn_ms(module, soils):
    """One factor, which is its least work and one dot product. It can only train on the board, so on four spectra."""
    with onprobe_hil.open_board("pico") as board:
        board.put("emlearn_plsr.mpy", Path(module).read_bytes())
        board.put("spectra", soils.values[:4].astype("<f4").tobytes())
        put_module(board, Path(__file__).parent / "probe" / "bare.py")
        return float(board.run(EMLEARN.format(channels=len(soils.axis)), TIMEOUT_S))


def on_pico(soils, default):
    def trained(*steps):
        return onprobe.train(soils, "Ciso", {"steps": list(steps), "model": {"components": 20}}, split="set")

    tables = {
        "Derivative + PLS, value only": onprobe.compile(trained(SAVGOL), value_only=True),
        "The default calibration": onprobe.compile(default or onprobe.train(soils, "Ciso", split="set")),
        "Derivative + SNV + PLS, T² and Q": onprobe.compile(trained(SAVGOL, SNV)),
    }
    rows = [
        row
        for name, table in tables.items()
        for row in soil_rows(name, table, soils.values[0], "SNV" in name)
    ]
    cells = [[name, *(f"{ms:,.2f}" for ms in times)] for name, *times in [*rows, suna_row()]]
    print(format_columns([["Emulated ms", "onprobe", "bare Thumb", "Python loops"], *cells]))


def on_cpython(soils):
    known = np.isfinite(y := soils.numbers("Ciso"))
    spectra, y = soils.values[known], y[known]
    pipeline = make_pipeline(SavitzkyGolay(11, 2, 1), StandardNormalVariate(), PLSRegression(12)).fit(
        spectra, y
    )
    table = onprobe_edge.load(
        onprobe.compile_pipeline(pipeline, axis=soils.axis, spectra=spectra, targets=y).data
    )
    one, many = spectra[0], np.resize(spectra, (BATCH, spectra.shape[1]))
    times = least_us(
        {
            ("One spectrum", 0): lambda: table.predict(one),
            ("One spectrum", 1): lambda: pipeline.predict(one[None]),
            ("Each of a batch", 0): lambda: table.predict_batch(many),
            ("Each of a batch", 1): lambda: pipeline.predict(many),
        }
    )
    rows = [["µs on CPython", "onprobe", "the pipeline", "ratio"]]
    for name, count in (("One spectrum", 1), ("Each of a batch", BATCH)):
        ours, theirs = (times[name, who] / count for who in (0, 1))
        rows.append([name, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"])
    print(format_columns(rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--on", nargs="+", choices=("pico", "cpython"), default=("pico", "cpython"))
    parser.add_argument("--default", help="the default calibration for Ciso, if it is trained already")
    parser.add_argument(
        "--emlearn", metavar="MPY", help="emlearn-micropython's emlearn_plsr.mpy, built for armv6m"
    )
    options = parser.parse_args()
    if not DATA.is_dir():
        raise SystemExit("The measured spectra are absent; set ONPROBE_SHARED.")
    logging.disable(logging.WARNING)
    soils = onprobe.read_spectra(DATA / "tables" / "nirsoil.csv")
    if "pico" in options.on:
        on_pico(soils, options.default)
        if options.emlearn:
            print(
                f"emlearn's PLS with one factor, without any check: {emlearn_ms(options.emlearn, soils):.2f} ms"
            )
    if "cpython" in options.on:
        on_cpython(soils)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
