"""The recipes worth trying on these spectra. No reference value is looked at here.

Every step treats each spectrum on its own, so a candidate is applied once and serves all the folds.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
from scipy.ndimage import median_filter

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.models.network import Network
from onprobe.recipes.recipe import Input, Recipe
from onprobe.steps.absorbance import LEAST_LIGHT, Absorbance
from onprobe.steps.axes import even_step
from onprobe.steps.filters import Binning
from onprobe.steps.normalise import SNV
from onprobe.steps.range import Range, between
from onprobe.steps.resample import Resample
from onprobe.steps.savgol import SavitzkyGolay
from onprobe.steps.step import Step

FRACTIONS = ("reflectance", "percent_reflectance", "transmittance", "percent_transmittance")
OFTEN = 0.1  # of the rows: a channel that fails in more is the instrument's fault, not the samples'
END = 0.1  # of the channels, at either side
NOISY = 10  # times the noise that a quarter of the channels stay under
MOST_CHANNELS = 2500  # more are binned
FEWEST_FOR_SNV, FEWEST_FOR_FILTERS = 8, 24  # channels
FEWEST_FOR_STEPS, FEWEST_FOR_WINDOWS, FEWEST_FOR_NETWORKS = 8, 15, 150  # rows; fewer would choose by luck
NETWORK_SCORES = 20
UV_STARTS, UV_STOPS = (0, 220, 230), (np.inf, 400, 300)  # nm; water is often opaque below 220
FINGERPRINT_END = 1800  # cm⁻¹

Span = tuple[float, float]


def plainest(spectra: Spectra, full_scale: float | None) -> Recipe:
    """PLS on all the channels that work, as absorbance if they are a fraction of the light."""
    given = Input(spectra.quantity or None, spectra.axis_unit or None, full_scale)
    working = _working(spectra, full_scale)
    cut = _cut(spectra.axis, working, (-np.inf, np.inf))
    return Recipe([*cut, *_scales(given)[0]], input=given)


def candidates(spectra: Spectra, plain: Recipe, rows: int) -> list[Recipe]:
    """For spectra that `plain` can use, of which the scarcest target has `rows`."""
    if rows < FEWEST_FOR_STEPS:
        return [plain]
    axis, blank = spectra.axis, Spectra(np.zeros(len(spectra.axis)), spectra.axis)
    working = np.isin(axis, plain.trace(spectra.rows([0])).axis)
    spans = _spans(axis[working], spectra.values[:, working], spectra.axis_unit, rows >= FEWEST_FOR_WINDOWS)
    size = -(-int(working.sum()) // MOST_CHANNELS)
    binning: list[Step] = [Binning(size=size)] if size > 1 else []
    narrow = max(5, int(working.sum()) // size // 64) | 1

    found, networks = [], []
    for number, (scale, span) in enumerate(product(_scales(plain.input), spans)):
        cut = _cut(axis, working, span)
        for steps, suits_a_network in _treatments(blank, [*cut, *binning], narrow):
            found.append(Recipe([*cut, *scale, *binning, *steps], input=plain.input))
            if suits_a_network and number == 0 and rows >= FEWEST_FOR_NETWORKS:
                networks.append(replace(found[-1], model=Network(components=NETWORK_SCORES)))
    return found + networks


def _scales(given: Input) -> list[list[Step]]:
    """Counts may be emitted light, which is linear as it is. If it is absorbed, centring takes off the lamp."""
    if given.quantity in FRACTIONS:
        return [[Absorbance(source=given.quantity)], []]  # type: ignore[arg-type]
    if given.quantity == "counts":
        return [[], [Absorbance(source="counts", reference=given.full_scale)]]
    return [[]]


def _working(spectra: Spectra, full_scale: float | None) -> np.ndarray:
    """Not the channels that are often missing, saturated or dark, nor the ends up to one that ever is."""
    values = spectra.values
    failed = ~np.isfinite(values) | (values >= (np.inf if full_scale is None else full_scale))
    if spectra.quantity in FRACTIONS:
        failed |= values <= LEAST_LIGHT * (100 if spectra.quantity.startswith("percent") else 1)
    # A scan that fails nearly everywhere says nothing of the channels.
    failed = failed[failed.mean(axis=1) < (1 + np.median(failed.mean(axis=1))) / 2] if len(failed) else failed
    working = failed.sum(axis=0) <= max(1, OFTEN * len(failed))
    kept = np.flatnonzero(working)
    width = int(END * len(kept))
    ever = failed[~failed[:, kept[width : len(kept) - width]].any(axis=1)].any(axis=0)
    for end in (kept[:width], kept[::-1][:width]):
        working[end[: np.flatnonzero(ever[end]).max(initial=-1) + 1]] = False
    return working if working.any() else ~working  # with none, the check of the rows names the fault


def _cut(axis: np.ndarray, working: np.ndarray, span: Span) -> list[Step]:
    """The step that keeps the working channels of a span, if it is needed."""
    order = np.argsort(axis)
    axis, kept = axis[order], (working & between(axis, *span))[order]
    if kept.all():
        return []
    places = np.flatnonzero(kept)
    gaps = [[float(axis[a + 1]), float(axis[b - 1])] for a, b in pairwise(places) if b > a + 1]
    return [Range(float(axis[places[0]]), float(axis[places[-1]]), gaps or None)]


def _spans(axis: np.ndarray, values: np.ndarray, unit: str, windows: bool) -> list[Span]:
    """The widest that is likely to serve comes first."""
    whole = (float(axis.min()), float(axis.max()))
    if len(axis) < FEWEST_FOR_FILTERS:
        return [whole]
    if unit in ("", "nm") and 170 <= whole[0] <= 240 and whole[1] <= 1200:
        # The short end is steep and noisy, but that is where nitrate absorbs.
        spans = [(max(a, whole[0]), min(b, whole[1])) for b, a in product(UV_STOPS, UV_STARTS)]
        spans = spans if windows else [whole]
    else:
        quiet = _quiet(axis, values)
        spans = [quiet, whole]
        if windows:
            spans += _thirds(quiet)
            if unit in ("", "cm-1") and quiet[0] < 1400 and 2800 < quiet[1] < 8000:
                fingerprint = (quiet[0], FINGERPRINT_END)
                spans += [fingerprint, *_thirds(fingerprint)]
    distinct: dict[bytes, Span] = {}
    for span in spans:
        if span[0] < span[1] and (inside := between(axis, *span)).sum() >= FEWEST_FOR_SNV:
            distinct.setdefault(inside.tobytes(), span)
    return list(distinct.values())


def _thirds(span: Span) -> list[Span]:
    edges = np.linspace(*span, 4).tolist()
    return [(edges[a], edges[b]) for a, b in ((0, 2), (1, 3), (0, 1), (1, 2), (2, 3))]


def _quiet(axis: np.ndarray, values: np.ndarray) -> Span:
    """The span without noisy ends. A fourth difference keeps noise and loses bands."""
    some = values[:: -(-len(values) // 500)]
    noise = np.median(np.abs(np.diff(some - some.mean(axis=0), 4)), axis=0)
    noise = median_filter(np.pad(noise, 2, "edge"), max(3, len(axis) // 40) | 1, mode="nearest")
    quiet = axis[noise <= NOISY * np.quantile(noise, 0.25)]
    return float(quiet.min()), float(quiet.max())


def _treatments(blank: Spectra, earlier: list[Step], narrow: int) -> Iterator[tuple[list[Step], bool]]:
    """Steps that can follow `earlier`, and whether a network is tried on them too."""
    x, wide = Recipe(earlier).trace(blank), 2 * narrow + 1
    yield [], len(x) < FEWEST_FOR_FILTERS
    if len(x) >= FEWEST_FOR_SNV:
        yield [SNV()], False
    if len(x) < max(FEWEST_FOR_FILTERS, 2 * wide):
        return
    even: list[Step] = []
    try:
        even_step(x)
    except InputError:
        spacing = max(np.median(np.abs(np.diff(x.axis))), np.ptp(x.axis) / (2 * len(x)))
        even = [Resample(step=float(f"{spacing:.2g}"), method="linear")]
    for window, deriv, network, network_after_snv in (
        (narrow, 1, True, True),
        (wide, 1, False, False),
        (wide, 2, False, True),
    ):
        derivative = SavitzkyGolay(window=window, order=2, deriv=deriv)
        yield [*even, derivative], network
        yield [*even, derivative, SNV()], network_after_snv
