"""The methods of transfer, the settings that are tried for each, and how one is fitted."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from onprobe.errors import InputError, unknown
from onprobe.fitting.training.validation import Fitted
from onprobe.fitting.transferring.corrections import Correction, ds, epo, pds
from onprobe.fitting.transferring.masters import Bench, Master, RecipeBench
from onprobe.fitting.transferring.splicing import Place, Values, corrected

# Each method, and the options that it takes.
OPTIONS = {
    "auto": ("stage", "window", "factors", "rank"),
    "none": (),
    "offset": (),
    "slope-bias": (),
    "pds": ("stage", "window", "factors"),
    "ds": ("stage", "rank"),
    "epo": ("rank",),
    "spiking": (),
}
REFITTING, ON_VALUES = ("epo", "spiking"), ("offset", "slope-bias")
STAGES = ("input", "before", "after")
WINDOWS = {1: (1, 5, 11, 31), 2: (5, 11, 31), 3: (11,)}  # by the number of factors in a window
RANKS = {"ds": (1, 2, 4, 8, 16), "epo": (2, 3, 5)}
MOST_WINDOW, MOST_FACTORS, MOST_RANK = 301, 30, 200
SPIKE_SHARE, MOST_COPIES = (
    0.25,
    20,
)  # the pairs are repeated until they weigh this much beside the training rows


@dataclass(frozen=True)
class Setting:
    """`without` names the steps of the master's recipe that are left out."""

    method: str
    stage: str | None = None
    window: int | None = None
    factors: int | None = None
    rank: int | None = None
    without: str | None = None

    def as_dict(self) -> dict[str, str | int]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def checked(self) -> "Setting":
        if self.method not in OPTIONS:
            raise unknown("transfer method", self.method, OPTIONS)
        if unused := [name for name in self.as_dict() if name not in ("method", *OPTIONS[self.method])]:
            raise InputError(f"{self.method} does not use {' or '.join(unused)}")
        if self.stage not in (None, *STAGES):
            raise unknown("stage", str(self.stage), STAGES)
        check_count("window", self.window, 1, MOST_WINDOW)
        check_count("factors", self.factors, 1, min(MOST_FACTORS, self.window or MOST_FACTORS))
        check_count("rank", self.rank, 1, MOST_RANK)
        if self.window and self.window % 2 == 0:
            raise InputError(
                f"window counts channels on both sides and the centre, so it is odd, not {self.window}"
            )
        return self


def check_count(name: str, count: object, least: int, most: int) -> None:
    if count is not None and not (isinstance(count, int | np.integer) and least <= count <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {count!r}")


def cannot_refit(wanted: str) -> InputError:
    return InputError(
        f"{wanted} needs a master that can be fitted again: a blend, PLS or PCR from `onprobe train`, "
        "with no side results. "
        "Of this one, only its arithmetic can be used, with pds or ds on the input, offset or slope-bias"
    )


def candidates(asked: Setting, master: Master, pairs: int) -> list[Setting]:
    """What to try: `none` first, as the baseline. Settings that were given are kept; the others vary."""
    for name, count in (("factors", asked.factors), ("rank", asked.rank)):
        if count and count >= pairs:
            raise InputError(f"{pairs} pairs support {name} of at most {pairs - 1}, not {count}")
    methods = list(OPTIONS)[1:] if asked.method == "auto" else ["none", asked.method]
    if master.calibration.library:
        if asked.method in ON_VALUES:
            raise InputError(f"{asked.method} would shift the number that stands for a label; use pds or ds")
        methods = [method for method in methods if method not in ON_VALUES]
    if isinstance(bench := master.whole, RecipeBench):
        stages = [asked.stage] if asked.stage else list(bench.distinct_stages)
    elif asked.method in REFITTING or asked.stage not in (None, "input"):
        raise cannot_refit(asked.method if asked.method in REFITTING else f"stage {asked.stage}")
    else:
        stages, methods = ["input"], [method for method in methods if method not in REFITTING]

    settings = []
    for method in dict.fromkeys(methods):
        if method == "pds":
            settings += [
                Setting(method, stage, *shape) for stage, shape in product(stages, _shapes(asked, pairs))
            ]
        elif method in RANKS:
            ranks = [asked.rank] if asked.rank else [r for r in RANKS[method] if r <= pairs - 3] or [1]
            settings += [Setting(method, stages[0] if method == "ds" else None, rank=rank) for rank in ranks]
        else:
            settings.append(Setting(method))
    return settings


def with_fewer_steps(master: Master, settings: list[Setting]) -> list[Setting]:
    """The corrections once more, for the recipe without SNV or MSC, and without a derivative that a search chose.

    SNV and MSC divide by a size that a baseline between instruments disturbs, and no later correction undoes that.
    """
    kept = [s for s in settings if s.method != "none" and s.stage in (None, "after")]
    return [replace(setting, without=left_out) for left_out in master.dispensable for setting in kept]


def _shapes(asked: Setting, pairs: int) -> list[tuple[int, int]]:
    """Windows and factors. A window that is given alone has the paper's one factor."""
    if asked.window:
        return [(asked.window, asked.factors or 1)]
    if asked.factors:
        return [(window, asked.factors) for window in WINDOWS[1] if window >= asked.factors]
    return [(window, k) for k, windows in WINDOWS.items() if k == 1 or pairs >= 3 * k for window in windows]


@dataclass(frozen=True)
class Transfer:
    """A fitted setting: a correction of the spectra, a model for them, and a line through its values.

    `fitted` is the model if it had to be fitted again. `slope` and `offset` are (complexities, 1, targets).
    """

    bench: Bench
    place: Place
    slope: np.ndarray
    offset: np.ndarray
    correction: Correction | None = None
    for_lab: Correction | None = None
    fitted: Fitted | None = None

    def field(self, values: Values) -> Values:
        return corrected(self.bench.graph, values, self.place, self.correction) if self.correction else values

    def lab(self, values: Values) -> Values:
        return corrected(self.bench.graph, values, self.place, self.for_lab) if self.for_lab else values

    def predict(self, corrected_field: Values) -> np.ndarray:
        return self.bench.predict(corrected_field, self.fitted) * self.slope + self.offset


def fit_transfer(bench: Bench, setting: Setting, field: Values, lab: Values, truth: np.ndarray) -> Transfer:
    """`field` and `lab` are the pairs traced through the bench, and `truth` their values on the fitted scale."""
    place = bench.place(setting.stage)
    shape = (bench.most, 1, truth.shape[1])
    plain = Transfer(bench, place, np.ones(shape), np.zeros(shape))
    if setting.method == "none":
        return plain
    if setting.method in ON_VALUES:
        predicted = bench.predict(field, None)
        mean, slope = predicted.mean(axis=1, keepdims=True), plain.slope
        if setting.method == "slope-bias":
            spread = np.sum((predicted - mean) ** 2, axis=1, keepdims=True)
            shared = np.sum((predicted - mean) * (truth - truth.mean(axis=0)), axis=1, keepdims=True)
            slope = np.divide(shared, spread, out=np.ones(shape), where=spread > 1e-24 * mean**2)
        return replace(plain, slope=slope, offset=truth.mean(axis=0) - slope * mean)

    pairs = place.of(field), place.of(lab)
    if setting.window and setting.factors:
        return replace(plain, correction=pds(*pairs, setting.window, setting.factors)[-1])
    if setting.method == "ds" and setting.rank:
        return replace(plain, correction=ds(*pairs, setting.rank))
    assert isinstance(bench, RecipeBench)
    if setting.rank:
        projection = epo(*pairs, setting.rank)
        for_lab, z = replace(projection, shift=np.zeros_like(projection.shift)), bench.features.copy()
        z[:, place.columns] = for_lab.apply(bench.training)
        return replace(plain, correction=projection, for_lab=for_lab, fitted=Fitted(bench.model, z, bench.y))
    copies = int(np.clip(round(SPIKE_SHARE * len(bench.y) / len(truth)), 1, MOST_COPIES))
    z, y = np.vstack([bench.features, *[field[place.node]] * copies]), np.vstack([bench.y, *[truth] * copies])
    return replace(plain, fitted=Fitted(bench.model, z, y))


def can_fit(setting: Setting, bench: Bench, field: Values) -> bool:
    """False where the uncorrected spectra do not survive the steps before the correction, as with a logarithm."""
    return bool(np.isfinite(bench.place(setting.stage).of(field)).all())
