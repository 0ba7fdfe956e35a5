"""Kennard-Stone and DUPLEX: each new sample is the one farthest from those already chosen."""

from collections.abc import Iterable

import numpy as np

from onprobe.data.selection._result import Selection
from onprobe.data.selection._space import farthest_pair, first_largest, squared_distances
from onprobe.errors import InputError


class _GrowingSet:
    """Chosen rows, and every row's distance to the nearest of them. Sets that compete share `free`."""

    def __init__(self, points: np.ndarray, group: np.ndarray, free: np.ndarray) -> None:
        self.points, self.group, self.free = points, group, free
        self.rows: list[int] = []
        self.nearest = np.full(len(points), np.inf)

    def add(self, rows: Iterable[int]) -> None:
        """Take each row, followed by the rest of its group."""
        for row in rows:
            for member in [row, *np.flatnonzero(self.group == self.group[row])]:
                if self.free[member]:
                    self.free[member] = False
                    self.rows.append(member)
                    distances = squared_distances(self.points[member], self.points)[0]
                    np.minimum(self.nearest, distances, out=self.nearest)

    def add_farthest(self) -> None:
        if self.free.any():
            self.add([first_largest(np.where(self.free, self.nearest, -1.0))])


def kennard_stone(points: np.ndarray, k: int, group: np.ndarray, start: list[int] | None = None) -> Selection:
    """Kennard and Stone 1969, Technometrics 11, 137. `k` counts rows, and includes the start set."""
    chosen = _GrowingSet(points, group, np.ones(len(points), dtype=bool))
    if not start:
        start = farthest_pair(points, chosen.free)
    elif len(start) > k:
        raise InputError(f"k is {k}, but it includes the start set, which already has {len(start)} samples")
    elif len(start) == 1:
        start = [*start, first_largest(squared_distances(points[start], points)[0])]
    chosen.add(start)
    while len(chosen.rows) < k:
        chosen.add_farthest()
    return Selection(np.array(chosen.rows))


def duplex(points: np.ndarray, k: int, group: np.ndarray) -> Selection:
    """Snee 1977, Technometrics 19, 415. Each set starts from the farthest free pair; then they take turns."""
    if k > len(points) // 2:
        raise InputError(
            f"k is {k}, but duplex takes k samples for each of two sets: "
            f"at most {len(points) // 2} from {len(points)} spectra"
        )
    free = np.ones(len(points), dtype=bool)
    calibration, validation = _GrowingSet(points, group, free), _GrowingSet(points, group, free)
    calibration.add(farthest_pair(points, free))
    if not free.any():
        raise InputError("the first two samples and their groups leave duplex nothing for validation")
    validation.add(farthest_pair(points, free))
    while len(calibration.rows) < k:
        if not free.any():
            raise InputError(
                f"k is {k}, but the groups run out at {len(calibration.rows)} calibration samples"
            )
        calibration.add_farthest()
        validation.add_farthest()
    return Selection(np.array(calibration.rows), np.array(validation.rows))
