"""Notice what makes rows resemble each other when nobody has said so: replicates, and time order."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.stats import rankdata

from onprobe.data.cells import is_missing
from onprobe.data.spectra import Spectra

MOST_CHANNELS, SCORES = 200, 10
FEWEST_SAMPLES = 4
MOST_SCANS = 12  # of a typical sample, unless its spectra are far closer than those of any other
AGREEING = 0.9  # of the repeated samples must have one reference value
ALIKE = 0.6  # of the distance between unrelated spectra
APART = 3  # how much farther than its own scans the next spectrum lies, for those to be near-identical
NEGLIGIBLE = 0.02  # of the rows: so few twins may be chance, and flatter nothing
BEYOND_CHANCE = 10  # times as many equal values as their rounding explains
SCAN_SUFFIX = re.compile(r"(?i)(?:[ ._#-]+(?:rep|scan|r|s)?[ _]?\d{1,3}|[ ._-]+[a-z]|(?<=\d)[a-z])$")
CLOCK = re.compile(r"(?i)(?:elapsed[ _]?)?(?:time(?:stamp)?|t|days?|hours?|minutes?|seconds?)(?:[\W_].*)?")
FEWEST_IN_A_SERIES, MOST_LEVELS = 20, 12
SERIAL_TARGET, SERIAL_SPECTRA, DRIFTING = 0.6, 0.6, 0.85  # correlations of a row with the next
SORTED = 0.6  # rises less falls, as a share of both


@dataclass(frozen=True)
class Rows:
    """Training rows, with a column of `references` for each target."""

    spectra: Spectra
    references: np.ndarray

    @cached_property
    def scores(self) -> np.ndarray:
        """The first principal components. Channels are scaled, so that a noisy end does not rule them."""
        values = self.spectra.values[:, np.isfinite(self.spectra.values).all(axis=0)]
        values = values[:, :: max(1, -(-values.shape[1] // MOST_CHANNELS))]
        values = values[:, np.ptp(values, axis=0) > 0]
        values = (values - values.mean(axis=0)) / values.std(axis=0)
        strengths, directions = np.linalg.eigh(values.T @ values)
        return values @ directions[:, strengths > 1e-12 * strengths.max(initial=0)][:, ::-1][:, :SCORES]

    @cached_property
    def numeric(self) -> dict[str, np.ndarray]:
        columns = {name: _numbers(self.spectra.labels(name)) for name in self.spectra.properties}
        return {name: column for name, column in columns.items() if column is not None}

    @cached_property
    def measured(self) -> dict[str, np.ndarray]:
        """The columns that hold measurements rather than names: decimals, or whole numbers that follow a target."""
        return {
            name: column
            for name, column in self.numeric.items()
            if (column % 1 > 0).any() or any(_in_step(column, y) for y in self.references.T)
        }

    @cached_property
    def laboratory(self) -> np.ndarray:
        """The targets and the other measurements, but for those taken anew with each scan, such as a temperature."""
        shared = [column for column in self.measured.values() if len(np.unique(column)) < len(column)]
        return np.column_stack([self.references, *shared])


def replicates(rows: Rows) -> tuple[str, np.ndarray] | None:
    """What shows that some rows are scans of one sample, and a number for each row's sample."""
    if len(rows.spectra) <= FEWEST_SAMPLES or not rows.scores.size:
        return None
    found = [(sign, samples) for sign, samples in _labellings(rows) if _are_samples(rows, samples)]
    if found:
        return min(found, key=lambda pair: pair[1].max())  # the widest groups leak least
    twins = _twins(rows)
    if FEWEST_SAMPLES <= twins.max() + 1 <= (1 - NEGLIGIBLE) * len(twins):
        return "equal reference values on near-identical spectra", twins
    return None


def time_order(rows: Rows, firsts: np.ndarray) -> str | None:
    """What shows that the samples, whose first rows are `firsts`, stand in time order."""
    if len(firsts) < FEWEST_IN_A_SERIES or not rows.scores.size:
        return None
    y = rows.references[firsts][:, np.isfinite(rows.references).sum(axis=0).argmax()]
    for name, column in rows.numeric.items():
        times = column[firsts]
        running = (np.diff(times) >= 0).all() and len(np.unique(times)) >= FEWEST_IN_A_SERIES / 2
        if running and CLOCK.fullmatch(name) and not np.array_equal(times, y):
            return f"{name!r} only rises"
    firsts, y = firsts[np.isfinite(y)], y[np.isfinite(y)]
    # Standards and sorted tables resemble their neighbours too, and contiguous folds would only extrapolate.
    if len(y) < FEWEST_IN_A_SERIES or len(np.unique(y)) <= MOST_LEVELS or _sorted(y):
        return None
    ranks, scores = rankdata(y) / len(y), rankdata(rows.scores[firsts, :5], axis=0)
    explained = [np.vander(ranks, 4)]
    if any(_sorted(column[firsts]) for column in rows.measured.values()):
        explained.append(np.vander(np.linspace(0, 1, len(y)), 4))
    for name in rows.spectra.properties.keys() - rows.numeric.keys():  # rows listed by site or by soil
        kinds = _numbered(rows.spectra.labels(name))[firsts]
        if np.count_nonzero(np.diff(kinds)) < min(len(y) / 4, 50):
            explained.append(kinds[:, None] == np.unique(kinds))
    design = np.hstack(explained)
    alike = _serial(scores - design @ np.linalg.lstsq(design, scores)[0]).max()
    chance = 3 / np.sqrt(len(y))
    serial = _serial(ranks[:, None])[0] >= SERIAL_TARGET
    if alike >= max(chance, SERIAL_SPECTRA if serial else DRIFTING):
        return f"each spectrum resembles the next (correlation {alike:.2f})"
    return None


def _labellings(rows: Rows) -> Iterator[tuple[str, np.ndarray]]:
    spectra = rows.spectra
    for name in spectra.properties:
        if name not in rows.measured:
            yield f"column {name!r}", _numbered(spectra.labels(name))
    yield "repeated ids", _numbered(spectra.ids)
    yield "ids that differ only in their endings", _numbered([SCAN_SUFFIX.sub("", id) for id in spectra.ids])
    complete = rows.laboratory[:, np.isfinite(rows.laboratory).all(axis=0)]
    heaps = _equal_rows(complete)
    heaped = np.bincount(heaps)[heaps] > MOST_SCANS  # such as all those at the detection limit
    samples = _numbered(np.where(heaped, "", _equal_rows(rows.laboratory).astype(str)).tolist())
    sizes, count = np.bincount(samples), len(samples)
    by_chance = count**2 * _chance_of_a_tie(complete)
    if np.sum(sizes * (sizes - 1.0)) > BEYOND_CHANCE * by_chance and len(sizes) <= (1 - NEGLIGIBLE) * count:
        yield "equal reference values on like spectra", samples


def _are_samples(rows: Rows, samples: np.ndarray) -> bool:
    """A site or a batch fails, because its rows differ in their values; a level of a design, in its spectra."""
    sizes = np.bincount(samples)
    if not FEWEST_SAMPLES <= len(sizes) < len(samples):
        return False
    firsts = np.unique(samples, return_index=True)[1]
    later = np.setdiff1d(np.arange(len(samples)), firsts)
    own, scores = firsts[samples[later]], rows.scores
    within = np.median(np.linalg.norm(scores[later] - scores[own], axis=1))
    heads = scores[firsts]
    neighbours = KDTree(heads).query(heads[:: -(-len(heads) // 500)], [2])[0]
    distinct = APART * within < np.median(neighbours)
    ours, theirs = rows.references[later], rows.references[own]
    if np.mean(~(np.abs(ours - theirs) > 0).any(axis=1)) < AGREEING:
        # Each scan may have had its own analysis.
        close = np.nansum((ours - theirs) ** 2, axis=0) / len(later) < 0.1 * np.nanvar(
            rows.references, axis=0
        )
        return bool(distinct and close.all())
    others = scores[np.random.RandomState(0).permutation(len(scores))]
    unrelated = np.median(np.linalg.norm(scores - others, axis=1))
    few_scans = np.median(sizes[sizes > 1]) <= MOST_SCANS and len(sizes) >= 2 * FEWEST_SAMPLES
    return bool(distinct or (few_scans and within < ALIKE * unrelated))


def _twins(rows: Rows) -> np.ndarray:
    """Join each row to its nearest neighbours, if they have its reference values and then comes a wide gap."""
    values, count = _equal_rows(rows.laboratory), len(rows.scores)
    tied = np.flatnonzero(np.bincount(values)[values] > 1)
    distances, nearest = KDTree(rows.scores).query(rows.scores[tied], min(MOST_SCANS + 1, count), eps=0.5)
    equal = np.cumprod(values[nearest] == values[tied, None], axis=1)[:, :-1] > 0
    gaps = equal & (distances[:, 1:] > APART * distances[:, :-1])
    at, place = np.nonzero(np.cumsum(gaps[:, ::-1], axis=1)[:, ::-1])
    links = sparse.csr_array((np.ones(len(at)), (tied[at], nearest[at, place])), (count, count))
    return connected_components(links.multiply(links.T), directed=False)[1]  # both must agree


def _chance_of_a_tie(columns: np.ndarray) -> float:
    """That two unrelated samples agree in every column. Columns may be related, so only the finest counts fully."""
    chances = [1.0]
    for column in np.unique(columns, axis=1).T:
        if len(levels := np.unique(column)) > 1:
            spread = np.subtract(*np.quantile(column, [0.9, 0.1]))
            chances.append(1 / max(1, spread / _rounding(np.diff(levels))))
    return float(np.sqrt(min(chances) * np.prod(chances)))


def _rounding(gaps: np.ndarray) -> float:
    """The step of which most gaps are multiples: a few values have more digits, and a new unit is not decimal."""
    for step in np.quantile(gaps, 0.25, method="lower") / np.arange(1, 21):
        if np.mean(np.abs(gaps / step - np.rint(gaps / step)) < 0.02) >= 0.8:
            break
    return float(step)


def _equal_rows(columns: np.ndarray) -> np.ndarray:
    return _numbered([repr(row) for row in columns.tolist()])


def _numbered(labels: Sequence[str]) -> np.ndarray:
    """In order of first appearance. A row without a label stands alone."""
    numbers: dict[str | int, int] = {}
    return np.array([numbers.setdefault(label or row, len(numbers)) for row, label in enumerate(labels)])


def _numbers(labels: list[str]) -> np.ndarray | None:
    """None for a column of text. Only equality and order matter here, so either decimal mark will do."""
    try:
        column = np.array(
            ["nan" if is_missing(cell) else cell.lstrip("<>").replace(",", ".") for cell in labels], float
        )
    except ValueError:
        return None
    return np.where(np.isfinite(column), column, np.nan)


def _in_step(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one rises with the other wherever both are known."""
    known = np.isfinite(first + second)
    return bool(known.any() and np.array_equal(rankdata(first[known]), rankdata(second[known])))


def _sorted(column: np.ndarray) -> bool:
    steps = np.sign(np.diff(column[np.isfinite(column)]))
    return bool(abs(steps.sum()) > SORTED * np.abs(steps).sum())


def _serial(columns: np.ndarray) -> np.ndarray:
    """Each column's correlation with itself one row on. These are ranks, so anything tiny is rounding."""
    centred = columns - columns.mean(axis=0)
    return np.sum(centred[1:] * centred[:-1], axis=0) / (np.sum(centred**2, axis=0) + 1e-6)
