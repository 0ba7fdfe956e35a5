"""The integer layer, against exact fractions, on each engine."""

from fractions import Fraction

import numpy as np
import pytest

import onprobe_edge
import onprobe_hil
from engines import ENGINES, on_each_engine, readings
from onprobe import CompiledTable
from onprobe.compiler.assemble import Frame, assemble
from onprobe.compiler.program import Program
from onprobe.graph.nodes import Graph, Node, linear
from onprobe_edge import TableError
from onprobe_edge.ops.layer import MOST_SUM
from onprobe_edge.ops.layer_plain import _rounded
from onprobe_hil.readings import load_table, parse_readings
from onprobe_shared import flags, opcodes
from onprobe_shared.opcodes import CURVE, LINEAR, RELU
from runtimes import need


def nearest(x):
    x = Fraction(x)
    return int(abs(x) + Fraction(1, 2)) * (-1 if x < 0 else 1)


def exact(x, weights, terms, mode, curve, most_in, most_out):
    integers = [max(-most_in, min(most_in, nearest(float(number)))) for number in x]
    for row, (bias, divisor) in zip(weights.tolist(), terms.tolist(), strict=True):
        total = bias + sum(weight * integer for weight, integer in zip(row, integers, strict=True))
        t = max(0 if mode == RELU else -most_out, min(most_out, nearest(Fraction(total, divisor))))
        if mode == CURVE:
            place = Fraction(abs(t) * (len(curve) - 1), most_out + 1)
            left, right = curve[int(place) : int(place) + 2].tolist()
            t = nearest(left + (right - left) * (place % 1)) * (-1 if t < 0 else 1)
        yield t


def settings(weights, terms, mode=LINEAR, curve=None, most_in=127, most_out=127):
    return {
        "weights": np.array(weights, "<i1"),
        "terms": np.array(terms, "<i4"),
        "mode": mode,
        "curve": None if curve is None else np.array(curve, "<i2"),
        "most_in": most_in,
        "most_out": most_out,
    }


def table_of(layer):
    """Its channels are the layer's inputs, and its targets the outputs. Any answer passes its own test."""
    rows, width = layer["weights"].shape
    x = Node("input", width)
    out = Node("layer", rows, (x,), layer)
    outputs = {str(row): linear([(out, np.tile(np.eye(rows)[row], (3, 1)))]) for row in range(rows)}
    about = {"targets": list(outputs), "units": [""] * rows, "extras": []}
    frame = Frame(
        np.arange(width), list(outputs), 0, about, np.zeros(width, "<f4"), 0, np.tile([0, 1e9], rows)
    )
    graph = Graph(x, (), outputs)
    # An unsound layer cannot be traced, and nothing here needs its samples.
    graph.__dict__["trace"] = lambda samples: {node: np.zeros((1, node.size)) for node in graph.nodes}
    return assemble(Program(graph, np.zeros((1, width))), {}, frame)


on_each_layer = pytest.mark.parametrize("engine", [*ENGINES, "as on ARM"])
AS_ON_ARM = "import sys, onprobe_edge.ops.layer_viper as v; sys.modules['onprobe_edge.ops.layer_plain'] = v"


def outputs(layer, inputs, engine):
    if engine == "as on ARM":
        need("micropython")
        with onprobe_hil.open_board("micropython") as board:
            board.run(AS_ON_ARM)
            load_table(board, table_of(layer))
            board.put("inputs", np.float32(inputs).tobytes())
            found = parse_readings(board.run("harness.predict_file(table, 'inputs')"))
        return np.array([reading.results for reading in found], float)[:, :, 0]
    return readings(CompiledTable(table_of(layer)), np.float32(inputs), engine).results[:, :, 0]


def test_the_code_and_the_flag_keep_their_numbers():
    assert (opcodes.NAMES.index("layer"), flags.CLIPPED) == (17, 1 << 17)


HALVES = [0.5, 1.5, 2.5, np.nextafter(np.float32(0.5), 0), 126.5, 127.5, 128, 200, 1e30]
ROUNDED = [1, 2, 3, 0, 127, 127, 127, 127, 127]


@on_each_layer
def test_halves_round_away_from_zero_and_the_rest_is_clipped(engine):
    found = outputs(settings([[1]], [[0, 1]]), np.array([HALVES, np.negative(HALVES)]).reshape(-1, 1), engine)
    assert found[:, 0].tolist() == ROUNDED + [-n for n in ROUNDED]
    halved = outputs(settings([[1], [100]], [[0, 2], [0, 1]]), [[1], [3], [5], [-1], [-3], [-5]], engine)
    assert halved.T.tolist() == [[1, 2, 3, -1, -2, -3], [100, 127, 127, -100, -127, -127]]


def test_a_board_s_loop_rounds_the_same_in_float32_arithmetic():
    assert [_rounded(np.float32(x), 127) for x in HALVES] == ROUNDED
    assert [_rounded(-np.float32(x), 127) for x in HALVES] == [-n for n in ROUNDED]


@on_each_layer
@pytest.mark.parametrize(("mode", "most"), [(RELU, 127), (CURVE, 127), (CURVE, 32767), (LINEAR, 32767)])
def test_every_engine_gives_the_exact_integers(mode, most, engine):
    rng = np.random.default_rng(mode)
    terms = np.column_stack([rng.integers(-50 * most, 50 * most, 4), [2, 90, 301, 1000]])
    curve = [0, *rng.integers(0, most, 32)] if mode == CURVE else None
    layer = settings(rng.integers(-128, 128, (4, 7)), terms, mode, curve, most, most)
    inputs = np.float32(np.round(rng.normal(0, most / 2, (60, 7)) * 4) / 4)
    assert outputs(layer, inputs, engine).tolist() == [list(exact(x, **layer)) for x in inputs]


def fullest(spare):
    return settings(
        [[127] * 250], [[MOST_SUM - 250 * 127 * 32767 - 40000 + spare, 40000]], LINEAR, None, 32767, 32767
    )


@on_each_layer
def test_the_largest_sum_allowed_is_exact(engine):
    inputs = [[32767] * 250, [-1e9] * 250]
    assert MOST_SUM == 2**30 - 1
    assert outputs(fullest(0), inputs, engine).tolist() == [list(exact(x, **fullest(0))) for x in inputs]


@on_each_engine
def test_what_is_not_finite_gives_no_value(engine):
    table = CompiledTable(table_of(settings([[0, 1], [1, 1]], [[0, 1], [0, 1]], RELU)))
    found = readings(table, [[np.nan, 1], [1, -np.inf], [np.inf, 1], [1, 1]], engine)
    assert found.flags == [("not_finite",)] * 3 + [()]


def test_nor_does_it_on_arm():
    assert np.isnan(outputs(settings([[1]], [[0, 1]]), [[np.nan], [-np.inf]], "as on ARM")).all()


@pytest.mark.parametrize(
    "layer",
    [
        fullest(1),
        settings([[1]], [[0, 0]]),
        settings([[1]], [[-(2**31), 1]]),
        settings([[1]], [[0, 1], [0, 1]]),
        settings([[1]], [[0, 1]], mode=3),
        settings([[1]], [[0, 1]], most_in=32768),
        settings([[1]], [[0, 1]], most_out=0.5),
        settings([[1]], [[0, 1]], most_out=np.nan),
        settings([[1]], [[0, 1]], CURVE),
        settings([[1]], [[0, 1]], CURVE, [0]),
        settings([[1]], [[0, 1]], CURVE, [0, 1, 2, 3]),
        settings([[1]], [[0, 1]], CURVE, [0, -1]),
        settings([[1]], [[0, 1]], CURVE, [1, 2]),
        settings([[1]], [[0, 1]], RELU, [0, 1]),
    ],
)
def test_unsound_operands_are_refused_before_anything_runs(layer):
    with pytest.raises(TableError, match="malformed"):
        onprobe_edge.load(table_of(layer))
