"""An instrument's download holds its last so many scans, so two downloads share some."""

import logging
from collections.abc import Sequence

import numpy as np

from onprobe.data.files.read_options import Options
from onprobe.data.spectra import Spectra
from onprobe.data.times import times_of
from onprobe.errors import InputError

log = logging.getLogger("onprobe")


def without_overlaps(spectra: Spectra, sizes: Sequence[int], options: Options) -> Spectra:
    """Each scan once, in time order. `sizes` are the numbers of spectra that came from each file.

    A scan counts as repeated only if another file has both its time and its values.
    """
    if len(sizes) < 2:
        return spectra
    prints = [hash(row.tobytes()) for row in np.nan_to_num(spectra.values.astype(np.float32))]
    if len(set(prints)) == len(prints):
        return spectra
    try:
        times = times_of(spectra, zone="", date_order=options.date_order)
    except InputError:  # whatever needs the times will say why they cannot be read
        return spectra
    if times is None:
        return spectra
    files = np.repeat(np.arange(len(sizes)), sizes).tolist()
    first_file: dict[tuple[int, float], int] = {}
    keys = zip(prints, times.seconds.tolist(), strict=True)
    kept = np.flatnonzero(
        [first_file.setdefault(key, file) == file for key, file in zip(keys, files, strict=True)]
    )
    if len(kept) == len(spectra):
        return spectra
    log.warning(
        f"{spectra.source}: the files overlap; {len(spectra) - len(kept):,} repeated scans are left out"
    )
    # Whole files are put in order, not rows: within one, the order tells the two passes of a doubled hour apart.
    starts = np.fmin.reduceat(times.seconds, np.cumsum([0, *sizes[:-1]]))
    return spectra.rows(kept[np.argsort(starts[np.array(files)[kept]], kind="stable")])
