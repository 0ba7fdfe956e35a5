"""The MicroPython side: the peers, step by step as a competent user would write them, and the clock."""

import gc
import math
import time
from array import array

try:
    from ulab import numpy as np
except ImportError:
    np = None

FULL_LIGHT = 60000.0


def zeros(count):
    return array("f", bytes(4 * count))


def floats(file, count):
    return array("f", file.read(4 * count))


def stages(layout, with_ulab):
    """`layout` gives the name of each stage and the shapes of its arrays, which are in the file "stages"."""
    with open("stages", "rb") as file:
        for name, *shapes in layout:
            arrays = []
            for shape in shapes:
                if with_ulab:
                    whole = np.zeros(shape)
                    for row in whole if len(shape) == 2 else [whole]:
                        row[:] = np.array(floats(file, shape[-1]))
                    arrays.append(whole)
                else:
                    rows = [floats(file, shape[-1]) for _ in range(shape[0] if len(shape) == 2 else 1)]
                    arrays.append(rows if len(shape) == 2 else rows[0])
            yield name, arrays


def dot(weights, x, at=0):
    total = 0.0
    for weight in weights:
        total += weight * x[at]
        at += 1
    return total


class Loops:
    """Results go into float arrays: lists of floats would take eight times the heap."""

    def savgol(self, x, taps):
        out = zeros(len(x) - len(taps) + 1)
        for at in range(len(out)):
            out[at] = dot(taps, x, at)
        return out

    def pds(self, x, band, bias):
        edge = zeros(len(band[0]) // 2)
        padded = edge + x + edge
        for at, row in enumerate(band):
            x[at] = dot(row, padded, at) + bias[at]
        return x

    def snv(self, x):
        mean = sum(x) / len(x)
        for at in range(len(x)):
            x[at] -= mean
        scale = 1 / math.sqrt(dot(x, x) / len(x))
        for at in range(len(x)):
            x[at] *= scale
        return x

    def turbidity(self, x, area, a, b):
        amount, out = dot(area, x), zeros(len(x))
        for at in range(len(x)):
            out[at] = x[at] - a[at] * amount - b[at]
        return out

    def dense(self, x, rows, bias):
        return [dot(row, x) + bias[at] for at, row in enumerate(rows)]

    def relu(self, x):
        return [max(value, 0.0) for value in x]

    def regress(self, x, centre, coefficients, intercept):
        total = intercept[0]
        for at in range(len(x)):
            total += (x[at] - centre[at]) * coefficients[at]
        return (total,)

    def diagnostics(self, x, centre, rotations, loadings, precisions, coefficients, intercept):
        for at in range(len(x)):
            x[at] -= centre[at]
        scores, q = [dot(row, x) for row in rotations], 0.0
        for at, row in enumerate(loadings):
            residual = x[at] - dot(row, scores)
            q += residual * residual
        t2 = dot(precisions, [score * score for score in scores])
        return dot(coefficients, scores) + intercept[0], t2, q

    def absorbance(self, line):
        fields = line.split(b",")
        out = zeros(len(fields))
        for at, field in enumerate(fields):
            out[at] = math.log(FULL_LIGHT / int(field)) * 0.4342944819
        return out


class Ulab:
    def savgol(self, x, taps):
        return np.convolve(x, taps[::-1])[len(taps) - 1 : len(x)]

    def pds(self, x, band, bias):
        count, width = band.shape
        padded = np.zeros(count + width - 1)
        padded[width // 2 : width // 2 + count] = x
        out = bias.copy()
        for lag in range(width):
            out += band[:, lag] * padded[lag : lag + count]
        return out

    def snv(self, x):
        return (x - np.mean(x)) / np.std(x)

    def turbidity(self, x, area, a, b):
        return x - a * np.dot(area, x) - b

    def dense(self, x, rows, bias):
        return np.dot(rows, x) + bias

    def relu(self, x):
        return np.maximum(x, 0.0)

    def regress(self, x, centre, coefficients, intercept):
        return (np.dot(x - centre, coefficients) + intercept[0],)

    def diagnostics(self, x, centre, rotations, loadings, precisions, coefficients, intercept):
        x = x - centre
        scores = np.dot(rotations, x)
        residual = x - np.dot(loadings, scores)
        return (
            np.dot(coefficients, scores) + intercept[0],
            np.dot(precisions, scores * scores),
            np.dot(residual, residual),
        )

    def absorbance(self, line):
        return np.log10(FULL_LIGHT / np.array([int(field) for field in line.split(b",")]))


def peer(layout, kind):
    """Gives the call for a spectrum, the call for a frame, and a spectrum. Each call gives the value first."""
    steps = Ulab() if kind == "ulab" else Loops()
    chain = [(getattr(steps, name), arrays) for name, arrays in stages(layout, kind == "ulab")]
    if kind == "m2cgen":
        from generated import score

        chain[-1] = (lambda x: (score(x),), ())

    def predict(x):
        for step, arrays in chain:
            x = step(x, *arrays)
        return x

    line = read("line")
    return predict, lambda: predict(steps.absorbance(line)), spectrum(kind == "ulab")


def ours(frames):
    import onprobe_edge

    table, measure = onprobe_edge.load("table.opt"), None
    if frames:
        from io import BytesIO

        from onprobe_edge.instruments import open_instrument

        wire = BytesIO(read("line"))
        instrument = open_instrument("lines", wire, onprobe_edge.load("counts.opt"), from_start=True)

        def measure():
            wire.seek(0)
            return instrument.measure()

    return table.predict, measure, spectrum(table.engine == "ulab")


def read(name):
    with open(name, "rb") as file:
        return file.read()


def spectrum(with_ulab):
    numbers = array("f", read("spectrum"))
    return np.array(numbers) if with_ulab else numbers


def microseconds(call, argument, repeats):
    gc.collect()
    began = time.ticks_us()
    if argument is None:
        for _ in range(repeats):
            call()
    else:
        for _ in range(repeats):
            call(argument)
    return time.ticks_diff(time.ticks_us(), began) / repeats
