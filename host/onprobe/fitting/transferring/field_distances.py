"""T² and Q for field spectra, with limits from pairs that the transfer had not seen."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from onprobe.calibration.diagnostics import LIMIT_LEVEL, Subspace, distance_limits
from onprobe.fitting.training.suspects import tame
from onprobe.fitting.transferring.masters import Master
from onprobe.fitting.transferring.methods import Setting, Transfer
from onprobe.fitting.transferring.pair_validation import rounds
from onprobe.fitting.transferring.pairs import Pairs
from onprobe.fitting.transferring.splicing import Values
from onprobe.graph import Node, Signal

MANY_CHANNELS, COARSE_CHANNELS = 1000, 256  # past the first, T² and Q keep about the second
FEWEST_SPECTRA, USUAL_COMPONENTS = 10, 5  # for principal components of a master that is only a graph


@dataclass(frozen=True)
class Watch:
    """Distances of the spectra as `setting` corrects them: the model's own, or on every `stride`-th channel.

    A value folds PDS away, but Q needs the corrected spectrum. On a coarser grid it needs only some rows of
    the band, and their windows still cover every channel.
    """

    setting: Setting
    complexities: list[int]
    stride: int
    components: int

    @classmethod
    def of(cls, master: Master, setting: Setting, complexities: list[int]) -> "Watch":
        bench, stride = master.whole, 1
        if setting.window and setting.stage and len(bench.training) >= FEWEST_SPECTRA:
            place = bench.places[setting.stage]
            if len(place.columns) > MANY_CHANNELS and bench.is_linear_after(place):
                stride = min(setting.window, -(-len(place.columns) // COARSE_CHANNELS))
        own = max(target.components or USUAL_COMPONENTS for target in master.calibration.targets)
        return cls(setting, complexities, stride, max(complexities) if bench.fitted else own)

    def distances(self, transfer: Transfer, corrected: Values) -> np.ndarray:
        bench = transfer.bench
        if self.stride == 1:
            return bench.distances(corrected, transfer.fitted, self.complexities)
        return self._coarse(transfer).distances(bench.z.of(corrected)[:, :: self.stride])

    def lower(self, transfer: Transfer, signals: dict[Node, Signal], q_limit: float) -> tuple[Signal, Signal]:
        bench = transfer.bench
        if self.stride == 1:
            return bench.lower_distances(signals, transfer.fitted, self.complexities, q_limit)
        return self._coarse(transfer).lower(signals[bench.z.node][bench.z.columns[:: self.stride]], q_limit)

    def _coarse(self, transfer: Transfer) -> Subspace:
        return Subspace.principal(transfer.bench.training[:, :: self.stride], self.components)

    def held_out(self, master: Master, pairs: Pairs) -> np.ndarray:
        distances = np.empty((len(pairs), 2))
        for turn in rounds(master, pairs, "limits"):
            transfer = turn.fit(self.setting)
            distances[turn.held] = self.distances(
                transfer, transfer.field(turn.bench.trace(pairs.field[turn.held]))
            )
        return distances

    def limits(self, master: Master, held_out: np.ndarray) -> dict[str, float]:
        """A few pairs understate a tail, so a limit also allows for how little is known of their spread.

        The cube root of a χ² variable is close to normal (Wilson and Hilferty), which gives a prediction limit.
        """
        held_out = tame(held_out)
        limits = distance_limits(held_out, master.whole.training[:, :: self.stride])
        if self.stride == 1 and not master.whole.fitted:  # it may have been fitted on these very pairs
            limits = {name: max(limit, master.calibration.limits[name]) for name, limit in limits.items()}
        roots, count = np.cbrt(held_out), len(held_out)
        margin = stats.t.ppf(LIMIT_LEVEL, count - 1) * np.sqrt(1 + 1 / count)
        predicted = (roots.mean(axis=0) + margin * roots.std(axis=0, ddof=1)) ** 3
        return {
            name: max(limits[name], float(limit)) for name, limit in zip(("t2", "q"), predicted, strict=True)
        }
