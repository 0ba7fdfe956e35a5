"""Measure onprobe and its peers on a MicroPython board."""

import sys
from bisect import bisect_left
from contextlib import ExitStack
from pathlib import Path

from sklearn.linear_model import LinearRegression

import onprobe_hil
from onprobe_hil.readings import put_module
from probe.results import Result

ROUNDS, ROUND_US = 15, 40_000  # the WebAssembly port's clock ticks in milliseconds
HEAP_KB, TIMEOUT_S = 512, 300
HEAPS_KB = range(16, 1024, 4)


def files(case):
    found = {
        "table.opt": case.table().data,
        "counts.opt": case.table(from_counts=True).data,
        "stages": b"".join(part.astype("<f4").tobytes() for _, *arrays in case.stages for part in arrays),
        "spectrum": case.spectra[0].astype("<f4").tobytes(),
        "line": case.line,
    }
    if case.name == "linear":
        found["generated.py"] = _m2cgen(*case.stages[-1][1:]).encode()
    return found


def _m2cgen(centre, coefficients, intercept):
    """It has no PLS and no preprocessing, so it gets the regression vector and the loops do the rest."""
    import m2cgen

    model = LinearRegression()
    model.coef_, model.intercept_ = coefficients, float(intercept[0] - centre @ coefficients)
    sys.setrecursionlimit(20_000)  # it recurses once for each channel
    return m2cgen.export_to_python(model)


def _prepare(board, stored):
    put_module(board, Path(__file__).with_name("device.py"))
    for name, data in stored.items():
        board.put(name, data)
    board.run("import device, gc")


def _setup(case, contender, frames=True):
    layout = [(name, *(part.shape for part in arrays)) for name, *arrays in case.stages]
    call = f"device.ours({frames})" if contender == "onprobe" else f"device.peer({layout}, {contender!r})"
    return f"{contender} = {call}"


def measure(case, stored, runtime=None, port=None):
    """The board's description, and a Result for each contender. Their rounds alternate, to share any noise.

    Where boards are virtual each call has its own, so that nobody pays for another's garbage.
    """
    with ExitStack() as stack:

        def opened():
            heap_kb = HEAP_KB if runtime == "micropython" else None
            board = stack.enter_context(onprobe_hil.open_board(runtime, port=port, heap_kb=heap_kb))
            _prepare(board, stored)
            return board

        first = opened()
        peers = ["ulab"] if first.facts.ulab else ["loops", *["m2cgen"] * ("generated.py" in stored)]
        calls, results = {}, {}
        for name in ("onprobe", *peers):
            results[name] = Result(name, len(stored["table.opt" if name == "onprobe" else "stages"]), ())
            for field, function, argument in ("predict_us", 0, f"{name}[2]"), ("frame_us", 1, ""):
                board = first if port else opened()
                board.run(_setup(case, name, frames=bool(port or function)), TIMEOUT_S)
                results[name].values += (
                    float(board.run(f"print({name}[{function}]({argument})[0])", TIMEOUT_S)),
                )
                calls[name, field] = board, f"{name}[{function}], {argument or None}"

        def once(board, call, repeats):
            return float(board.run(f"print(device.microseconds({call}, {repeats}))", TIMEOUT_S))

        def enough(board, call):
            repeats = 1
            for _ in range(3):  # the first calls are slow, until Node has optimised the interpreter
                while once(board, call, repeats) * repeats < ROUND_US:
                    repeats *= 2
            return repeats

        repeats = {key: enough(*call) for key, call in calls.items()}
        rounds = [{key: once(*call, repeats[key]) for key, call in calls.items()} for _ in range(ROUNDS)]
        for name, field in calls:
            setattr(results[name], field, min(times[name, field] for times in rounds))
        description = first.description
    for result in results.values() if runtime else ():
        memory = _least_heap if runtime == "micropython" else _allocated
        result.memory_kb = memory(case, stored, result.contender)
    return description, list(results.values())


def _least_heap(case, stored, contender):
    def runs(heap_kb):
        try:
            with onprobe_hil.open_board("micropython", heap_kb=heap_kb) as board:
                _prepare(board, stored)
                board.run(
                    f"{_setup(case, contender, False)}\nfor _ in range(3): {contender}[0]({contender}[2])"
                )
        except onprobe_hil.BoardError:
            return False
        return True

    return HEAPS_KB[min(len(HEAPS_KB) - 1, bisect_left(HEAPS_KB, True, key=runs))]


def _allocated(case, stored, contender):
    """This port's heap cannot be capped: what stays after loading, and all that one prediction allocates."""
    with onprobe_hil.open_board("ulab") as board:
        _prepare(board, stored)
        board.run(f"{_setup(case, contender, False)}\ngc.collect()")
        return int(board.run(f"{contender}[0]({contender}[2])\nprint(gc.mem_alloc())")) / 1024
