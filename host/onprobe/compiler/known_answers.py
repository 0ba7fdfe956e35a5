"""The known-answer test that a table carries."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.assemble import Frame
from onprobe.compiler.budget import BUDGET, LEAST_TOLERANCE, Budget
from onprobe.compiler.engine_gaps import LAYER, measure_slack, play
from onprobe.compiler.inexact_engine import Pessimist
from onprobe.errors import InputError
from onprobe_edge.engine.batch import BatchEngine
from onprobe_edge.image import Image

MOST_CANDIDATES, MOST_FAULTS = 128, 48
TIGHTER = 4  # than other targets' tolerance: integer layers add no error of their own


def known_answer(
    calibration: Calibration, allowed: Budget, budget: float
) -> tuple[np.ndarray, int, np.ndarray]:
    """A real spectrum away from the mean, so that every weight counts, and the float64 answers for it."""
    ranked = ranked_rows(allowed)
    row = ranked[len(ranked) * 4 // 5]
    spectrum = np.nan_to_num(calibration.inputs[row], posinf=0, neginf=0)
    exponent = int(np.ceil(np.log2(np.abs(spectrum).max() / 32767)))
    for stored, power in (
        (np.rint(spectrum / 2.0**exponent).astype("<i2"), exponent),
        (spectrum.astype("<f4"), 0),
    ):
        answer = Budget.of(calibration, stored[None].astype(float) * 2.0**power, budget)
        # At 16 bits it must still be much the same spectrum, or the tolerances would not hold for it.
        near = np.abs(answer.expected - allowed.expected[row]) <= allowed.tolerances[row] / BUDGET * 2
        if near.all() and np.isfinite(answer.tolerances).all():
            break
    return stored, power, np.column_stack([answer.expected[0], answer.tolerances[0]]).ravel()


def ranked_rows(allowed: Budget) -> np.ndarray:
    """The usable rows, by their first value."""
    usable = np.flatnonzero(np.isfinite(allowed.expected + allowed.tolerances).all(axis=1))
    if not usable.size:
        raise InputError("the probe would refuse every calibration spectrum, so the table cannot be checked")
    return usable[np.argsort(allowed.expected[usable, 0], kind="stable")]


def for_integer_layers(
    frame: Frame, data: bytes, calibration: Calibration, allowed: Budget, budget: float
) -> Frame:
    """`frame` with a test for the finished table `data`, and with what `verdict` needs to judge a board.

    The float64 value is too far off to show a wrong weight, so the answer is the table's own. Of the
    calibration spectra, the test takes the one that shows the most of some faults made on purpose.
    """
    image, ranked = Image(data), ranked_rows(allowed)
    rows = ranked[:: -(-len(ranked) // MOST_CANDIDATES)]
    spectra = np.nan_to_num(calibration.inputs[rows], posinf=0, neginf=0)
    stored, exponent = spectra.astype("<f4"), 0
    if frame.known_input.dtype.kind == "i":
        exponent = int(np.ceil(np.log2(np.abs(spectra).max() / 32767)))
        stored = np.rint(spectra / 2.0**exponent).astype("<i2")
    spectra = stored.astype(float) * 2.0**exponent

    slack, answers = measure_slack(image, spectra), Budget.of(calibration, spectra, budget)
    expected, tolerances, rounded = answers.expected, answers.tolerances, np.flatnonzero(allowed.averaged)
    expected[:, rounded] = own = Pessimist(image).run_batch(spectra).results[:, rounded, 0]
    tolerances[:, rounded] = np.maximum(tolerances[:, rounded] / TIGHTER, LEAST_TOLERANCE * np.abs(own))
    tolerances[:, rounded] += play(image, spectra, slack)[0][:, rounded, 0]
    shown = sum(
        (np.abs(values[:, rounded] - own) > tolerances[:, rounded]).any(axis=1)
        for values in _with_a_wrong_weight(data, spectra)
    )
    best = int(np.argmax(np.where(np.isfinite(expected + tolerances).all(axis=1), shown, -1)))

    inputs = calibration.inputs[ranked]
    gaps = Pessimist(image).run_batch(inputs).results - calibration.evaluate(inputs).results
    furthest = [float(f"{gap:.3g}") for gap in np.nanmax(np.abs(gaps), axis=(0, 2))]
    network = {**frame.description["network"], "slack": slack, "furthest": furthest}
    return replace(
        frame,
        description={**frame.description, "network": network},
        known_input=stored[best],
        known_exponent=exponent,
        known_answers=np.column_stack([expected[best], tolerances[best]]).ravel(),
    )


def _with_a_wrong_weight(data: bytes, spectra: np.ndarray) -> Iterator[np.ndarray]:
    """The values with the sign of one weight turned, for a sample of each layer's larger weights."""
    engine = BatchEngine(Image(bytearray(data)))
    for at, operation in enumerate(engine.image.operations()):
        if operation.code == LAYER:
            weights, sound = engine.stored(operation.b), engine.steps[at]
            larger = np.argsort(-np.abs(weights), kind="stable")[: 1 + len(weights) // 2]
            for place in larger[:: -(-len(larger) // MOST_FAULTS)]:
                weights[place] *= -1
                engine.steps[at] = engine.bind(operation)
                weights[place] *= -1
                yield engine.run_batch(spectra).results[:, :, 0]
            engine.steps[at] = sound
