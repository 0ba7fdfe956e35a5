"""The known-answer test that a table carries."""

from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.assemble import Frame
from onprobe.compiler.budget import BUDGET, Budget
from onprobe.compiler.pessimist import Pessimist
from onprobe.compiler.play import measure_slack, play
from onprobe.errors import InputError
from onprobe_edge.image import Image

MOST_CANDIDATES = 200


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
    spectra above the median, the test takes the one whose rounding is least in doubt.
    """
    image, ranked = Image(data), ranked_rows(allowed)
    upper = ranked[len(ranked) // 2 :]
    rows = upper[:: -(-len(upper) // MOST_CANDIDATES)]
    spectra = np.nan_to_num(calibration.inputs[rows], posinf=0, neginf=0)
    stored, exponent = spectra.astype("<f4"), 0
    if frame.known_input.dtype.kind == "i":
        exponent = int(np.ceil(np.log2(np.abs(spectra).max() / 32767)))
        stored = np.rint(spectra / 2.0**exponent).astype("<i2")
    spectra = stored.astype(float) * 2.0**exponent

    slack, answers = measure_slack(image, spectra), Budget.of(calibration, spectra, budget)
    moved, own = play(image, spectra, slack)[0][:, :, 0], Pessimist(image).run_batch(spectra).results[:, :, 0]
    rounded = np.flatnonzero(allowed.averaged)
    doubt = (moved / answers.tolerances[:, : moved.shape[1]])[:, rounded].max(axis=1)
    sound = np.isfinite(np.column_stack([own, answers.expected, answers.tolerances])).all(axis=1)
    best = int(np.argmin(np.where(sound, doubt, np.inf)))
    expected, tolerances = answers.expected[best], answers.tolerances[best]
    expected[rounded] = own[best, rounded]
    tolerances[rounded] += moved[best, rounded]
    inputs = calibration.inputs[ranked]
    gaps = Pessimist(image).run_batch(inputs).results - calibration.evaluate(inputs).results
    furthest = [float(f"{gap:.3g}") for gap in np.nanmax(np.abs(gaps), axis=(0, 2))]
    network = {**frame.description["network"], "slack": slack, "furthest": furthest}
    return replace(
        frame,
        description={**frame.description, "network": network},
        known_input=stored[best],
        known_exponent=exponent,
        known_answers=np.column_stack([expected, tolerances]).ravel(),
    )
