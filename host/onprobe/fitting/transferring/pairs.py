"""Match the samples that were measured twice, and find what is known of each."""

import logging
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from onprobe.data.replicates import Replicates
from onprobe.data.selection import select
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, some
from onprobe.fitting.training.rows import TEST_LABELS, TRAINING_LABELS, reference_values, training_mask
from onprobe.fitting.transferring.masters import Master
from onprobe.graph.signal import input_matrix
from onprobe_shared import flags

log = logging.getLogger("onprobe")

FEWEST_PAIRS, ADVISED_PAIRS = 3, 10
LARGEST_VALUE = 1e18  # its square must fit a probe's float
NEIGHBOURS = 3  # a second scan of a training sample lies among this many nearest training spectra
SWAPPED = 4  # times the field's distance from the training spectra; the laboratory's is never so large


@dataclass(frozen=True)
class Pairs:
    """Row i of each is one sample. `lab` and `field` are inputs of the master, and `raw` is as the field gave it.

    `truth`, on the fitted scale, is the reference value where `measured`, and otherwise the master's value for
    the laboratory's spectrum. `twins` marks, for each pair, the master's training rows of the same sample.
    """

    raw: Spectra
    lab: np.ndarray
    field: np.ndarray
    truth: np.ndarray
    measured: np.ndarray
    twins: np.ndarray

    def __len__(self) -> int:
        return len(self.raw)

    def rows(self, which: np.ndarray) -> "Pairs":
        arrays = (self.lab, self.field, self.truth, self.measured, self.twins)
        return Pairs(self.raw.rows(which), *(array[which] for array in arrays))


def matched(lab: Spectra, field: Spectra) -> tuple[Spectra, Spectra]:
    """The rows of both that share an id, in the laboratory's order."""
    shared = set(lab.ids) & set(field.ids)
    if not shared:
        raise InputError(
            f"no id is in both files: {lab.source} has {some(lab.ids)}, and {field.source} has {some(field.ids)}. "
            "A sample needs the same id in both"
        )
    for spectra, other in ((lab, field), (field, lab)):
        counts = Counter(spectra.ids)
        if repeated := [sample for sample, count in counts.items() if count > 1 and sample in shared]:
            raise InputError(
                f"{spectra.source} repeats the id {some(repeated)}, so its pair is unclear; "
                "keep one scan of each sample, or give each its own id"
            )
        if alone := [sample for sample in counts if sample not in shared]:
            log.warning("%s: not in %s, and so left out: %s.", spectra.source, other.source, some(alone))
    row_of = {sample: row for row, sample in enumerate(field.ids)}
    lab = lab.rows([sample in shared for sample in lab.ids])
    return lab, field.rows([row_of[sample] for sample in lab.ids])


def marked_test(split: str, *sides: Spectra) -> np.ndarray:
    """The rows that the column marks as test on either side. One side is enough to have it."""
    marked = [side for side in sides if split in side.properties] or sides[:1]
    return ~np.all([training_mask(side, split) for side in marked], axis=0)


def warn_of_test_rows(role: str, spectra: Spectra) -> None:
    for column in spectra.properties:
        labels = [label.lower() for label in spectra.labels(column)]
        if set(labels) <= {*TRAINING_LABELS, *TEST_LABELS} and (test := np.isin(labels, TEST_LABELS)).any():
            log.warning(
                "%d rows that %r marks as test are being used as %s (%s), so a score on them would be "
                "flattered. `--split %s` keeps them out.",
                *(test.sum(), column, role, some(spectra.rows(test).ids), column),
            )


@dataclass(frozen=True)
class Probe:
    """The field's instrument: the map from its channels to the master's, and where it saturates."""

    resample: sparse.csr_array
    full_scale: float | None


def _faults(master: Master, spectra: Spectra, probe: Probe | None) -> np.ndarray:
    """The flag that makes each row unusable, or 0. Without a probe, they are the master's own spectra."""
    inputs = input_matrix(spectra, master.calibration.extras)
    if probe is None:
        return master.calibration.evaluate(inputs).flags & flags.UNUSABLE
    used = inputs[:, np.unique(probe.resample[master.channels].indices)]
    finite = (np.abs(np.hstack([used, inputs[:, len(spectra.axis) :]])) < LARGEST_VALUE).all(axis=1)
    saturated = (used >= (probe.full_scale or np.inf)).any(axis=1)
    flat = (used == used[:, :1]).all(axis=1) & (used.shape[1] > 1)
    return np.select([~finite, saturated, flat], [flags.NOT_FINITE, flags.SATURATED, flags.FLAT], 0)


def samples(master: Master, spectra: Spectra, probe: Probe | None = None) -> Spectra:
    """One row a sample, where the master's recipe averages scans."""
    if (average := master.calibration.average) is None:
        return spectra
    unusable = _faults(master, spectra, probe) != 0
    return Replicates.of(spectra, **average).averaged(spectra, unusable, master.calibration.extras)


def pair_up(master: Master, lab: Spectra, field: Spectra, probe: Probe, skip: bool) -> Pairs:
    """`lab` and `field` have the same ids, in the same order."""
    faults = _faults(master, lab, None), _faults(master, field, probe)
    for side, raised in zip((lab, field), faults, strict=True):
        if named := [f"{side.ids[row]} ({flags.names(raised[row])[0]})" for row in np.flatnonzero(raised)]:
            what = f"{side.source}: {len(named)} of {len(side)} paired spectra are unusable: {some(named)}"
            if not skip or raised.all():
                raise InputError(f"{what}. Measure them again, or use --skip-unusable")
            log.warning("%s. They are left out.", what)
    lab, field = (side.rows(faults[0] | faults[1] == 0) for side in (lab, field))
    lab_inputs, raw = (input_matrix(side, master.calibration.extras) for side in (lab, field))
    field_inputs = np.hstack([(probe.resample @ field.values.T).T, raw[:, len(field.axis) :]])

    twins, known = _twins(master, lab)
    references = np.where(np.isfinite(given := references_of(master, lab, field)), given, known)
    truth = master.on_fitted_scale(references)
    measured = np.isfinite(truth)
    if (lost := (np.isfinite(references) & ~measured).any(axis=1)).any():
        log.warning(
            "Values that are not above zero have no log10, and count as missing: %s.",
            some(lab.rows(lost).ids),
        )
    truth = np.where(measured, truth, master.predict(lab_inputs))
    field = replace(field, properties={**lab.properties, **field.properties})
    return Pairs(field, lab_inputs, field_inputs, truth, measured, twins)


def references_of(master: Master, *sides: Spectra) -> np.ndarray:
    """One column a target, from the first side that has a value; NaN where none has."""
    references = np.full((len(sides[0]), len(master.calibration.targets)), np.nan)
    for side in reversed(sides):
        for at, target in enumerate(master.calibration.targets):
            if (name := target.column if target.side else target.name) in side.properties:
                column = reference_values(side, [name])[:, 0]
                references[:, at] = np.where(np.isfinite(column), column, references[:, at])
    return references


def _twins(master: Master, lab: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """The training rows of the same samples, and their reference values.

    Ids alone prove nothing, since two files may both count from 1: most of the spectra must agree with them.
    """
    training = master.calibration.spectra
    known = training.values[:, master.channels]
    distances = cdist(lab.values[:, master.channels], known)
    near = distances <= np.sort(distances, axis=1)[:, :NEIGHBOURS][:, -1:]
    same_id = np.array(lab.ids, dtype=str)[:, None] == np.array(training.ids)
    same_id &= 2 * np.sum(same_id & near) > same_id.any(axis=1).sum()
    twins = (distances <= 1e-3 * np.sqrt(known.var(axis=0).sum())) | same_id
    references = np.full((len(lab), len(master.calibration.targets)), np.nan)
    measured = master.calibration.details.get("references", [])
    if np.shape(measured) == (len(training), references.shape[1]):
        nearest = np.where(twins, distances, np.inf).argmin(axis=1)
        found = twins.any(axis=1)
        references[found] = measured[nearest[found]]
    return twins, references


def spread_out(master: Master, spectra: np.ndarray, count: int) -> np.ndarray:
    """Rows in Kennard-Stone order, judged on the channels that the master uses."""
    return select(spectra[:, master.channels], "kennard-stone", k=count).calibration


def warn_if_swapped(pairs: Pairs, master: Master) -> None:
    known = master.calibration.spectra.values[:, master.channels]
    lab, field = (
        np.median(cdist(x[:, master.channels], known).min(axis=1)) for x in (pairs.lab, pairs.field)
    )
    if SWAPPED * field < lab:
        log.warning(
            "The field's spectra are far closer to the master's own than the laboratory's are. "
            "Are --lab and --field swapped?"
        )


def check_enough(pairs: Pairs, master: Master) -> None:
    if len(pairs) < FEWEST_PAIRS:
        raise InputError(
            f"a transfer needs {FEWEST_PAIRS} pairs or more to be validated, and there are {len(pairs)}"
        )
    for name, inputs in (("laboratory", pairs.lab), ("field", pairs.field)):
        if not np.ptp(inputs[:, master.channels], axis=0).any():
            raise InputError(
                f"the pairs' {name} spectra are all identical, so no transfer can be learnt from them"
            )
