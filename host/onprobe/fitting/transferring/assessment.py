"""The paper's assessment: PDS and DS over the number of pairs, the window and the factors."""

from typing import Any

import numpy as np
from tqdm import tqdm

from onprobe.calibration.scores import score
from onprobe.errors import InputError
from onprobe.fitting.transferring.corrections import Correction, ds, pds
from onprobe.fitting.transferring.masters import Master, at
from onprobe.fitting.transferring.pairs import FEWEST_PAIRS, Pairs, spread_out
from onprobe.fitting.transferring.similarity import similarity
from onprobe.fitting.transferring.splicing import corrected

SIZES = (3, 4, 5, 6, 8, *range(10, 85, 5), 82)
WINDOWS = (3, 5, 11, 21, 31, 41, 51)
FACTORS = (1, 2, 3, 5, 7, 10)
COLUMNS = ("target", "method", "pairs", "window", "factors", "F", "theta", "rmse", "r2", "rpd")


def assess_grid(master: Master, pairs: Pairs, test: Pairs | None, stage: str | None) -> dict[str, list[Any]]:
    """Columns, with a row for each setting and target. The master keeps its own complexity.

    Scores are on the `test` pairs or, as in the paper, on the third that Kennard-Stone takes last.
    """
    pairs = pairs.rows(spread_out(master, pairs.lab, len(pairs)))
    if test is None or not len(test):
        kept = np.arange(len(pairs)) < 2 * len(pairs) // 3
        pairs, test = pairs.rows(kept), pairs.rows(~kept)
    if len(pairs) < FEWEST_PAIRS:
        raise InputError("the grid keeps a third of the pairs to score on, so it needs 5 pairs or more")
    bench = master.without(np.asarray(test.twins.any(axis=0)))
    place = bench.place(stage)
    field, lab = place.of(bench.trace(pairs.field)), place.of(bench.trace(pairs.lab))
    if not np.isfinite(field).all():
        raise InputError("the field spectra do not pass the master's steps uncorrected; use --stage input")
    unseen, wanted, rows = bench.trace(test.field), bench.z.of(bench.trace(test.lab)), []

    def record(method: str, size: int, correction: Correction | None, *shape: int | None) -> None:
        values = corrected(bench.graph, unseen, place, correction) if correction else unseen
        alike = similarity(wanted, bench.z.of(values)).mean(axis=0).tolist()
        predicted = at(bench.predict(values, None), master.complexities)
        for index, target in enumerate(master.calibration.targets):
            found = score("", "", test.truth[:, index], predicted[:, [index] * 3])
            name = "log10 " * target.log10 + target.name
            rows.append(
                (name, method, size, *(shape or (None, None)), *alike, found.rmse, found.r2, found.rpd)
            )

    record("none", 0, None)
    sizes = sorted({min(size, len(pairs)) for size in SIZES})
    with tqdm(
        desc="grid", total=sum(sizes) * sum(WINDOWS), bar_format="{l_bar}{bar}| {remaining}", leave=False
    ) as bar:
        for size in sizes:
            record("ds", size, ds(field[:size], lab[:size], size))
            for window in WINDOWS:
                factors = [k for k in FACTORS if k <= min(window, size - 2)]
                path = pds(field[:size], lab[:size], window, factors[-1])
                for k in factors:
                    record("pds", size, path[k - 1], window, k)
                bar.update(size * window)
    return dict(zip(COLUMNS, map(list, zip(*rows, strict=True)), strict=True))
