"""Put faults into a recording, and account for every frame against the clean one."""

import traceback
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np

from onprobe.compiler.predictions import Predictions
from onprobe.errors import CheckFailed, InputError
from onprobe.probes.replays.frame_ends import Listener
from onprobe.probes.replays.recordings import Frames
from onprobe_hil.faults import Faults, Sent
from onprobe_hil.protocols import PROTOCOLS, UNKNOWN
from onprobe_hil.wire import Wire
from onprobe_shared.flags import BAD_FRAME

FALSE_ALARMS = 1e-4  # how often a sound checksum of a user's driver may be blamed for what chance let through


@dataclass
class Damage:
    """What became of the faults. `struck` counts them by kind.

    Of the frames that they damaged, `let_through` gave a value from altered numbers, which the protocol had no
    means to notice. Of those, `silent` are off by more than the error budget and gained no flag: the first
    target by up to `largest_error`. `lost_with` counts whole frames that could not be told from a damaged one
    before them. `undetected` and `missing` are failures.
    """

    seed: int
    frames: int
    clean_values: int
    struck: dict[str, int]
    guard: str
    let_through: int = 0
    silent: int = 0
    largest_error: float = 0.0
    lost_with: int = 0
    undetected: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        kinds = ", ".join(f"{count} {kind}" for kind, count in self.struck.items())
        lines = [
            f"Faults struck {sum(self.struck.values())} of {self.frames} frames (seed {self.seed}): {kinds}."
        ]
        if self.let_through:
            error = f", by up to {self.largest_error:.3g}" if self.silent else ""
            lines.append(
                f"Let through: {self.let_through}, because {self.guard}. "
                f"Wrong and unflagged among them: {self.silent}{error}."
            )
        elif not self.undetected:
            lines.append("None was let through.")
        if self.lost_with:
            lines.append(f"Whole frames lost with a damaged one before them: {self.lost_with}.")
        return " ".join(lines)


class Trial:
    """`wire` has the faults in it, and `frames` are what the driver reads there on the host.

    Each has the id of the frame of `clean` in which it ends.
    """

    def __init__(self, listener: Listener, given: Frames, wire: Wire, faults: Faults) -> None:
        self._driver, self._instrument, self._seed = listener.driver, listener.name, faults.seed
        self._protocol = PROTOCOLS.get(listener.name, UNKNOWN)
        clean, ends = listener.located(wire)
        self.clean = replace(
            clean, ids=given.ids if len(given.ids) == len(ends) else clean.ids, hint=given.hint
        )
        ends = [end + (wire.data[end - 1 : end + 1] == b"\r\n") for end in ends]
        opening = wire.data[: self._protocol.opening(wire.data)]
        struck = faults.strike([wire.data[start:end] for start, end in pairwise([len(opening), *ends])])
        self._sent = [
            sent._replace(data=sent.data + opening) if sent.fault == "unplug" else sent for sent in struck
        ]
        first = self._sent[0]
        self._sent[0] = Sent(opening + first.data, first.fault, len(opening) + first.at)
        self.wire = wire.with_faults(ends, self._sent)
        try:
            heard, self._ends = listener.located(self.wire)
        except InputError:
            raise
        except Exception as error:
            raise CheckFailed(
                f"the driver raised an exception on a damaged frame (seed {faults.seed}):\n"
                + "".join(traceback.format_exception(error, limit=-2)).rstrip()
            ) from error
        self._starts = [0, *accumulate(len(sent.data) for sent in self._sent[:-1])]
        self._origins = [bisect_left(self._starts, end, 1) - 1 for end in self._ends]
        self.frames = replace(heard, ids=tuple(self.clean.ids[n] for n in self._origins), hint=given.hint)

    def assess(self, found: Predictions, clean: Predictions, allowed: np.ndarray) -> Damage:
        """`found` are the readings of `frames`. `allowed` is the error budget of each value of `clean`."""
        struck = Counter(sent.fault for sent in self._sent if sent.fault)
        bits = getattr(self._driver, "checksum_bits", 0) if self._protocol is UNKNOWN else 0
        guard = f"has a checksum of only {bits} bits" if bits else self._protocol.guard
        values = int(np.isfinite(clean.results[:, 0, 0]).sum())
        damage = Damage(
            self._seed, len(clean), values, dict(sorted(struck.items())), f"{self._instrument} {guard}"
        )
        arrived, altered = self._match()
        for row in altered:
            if np.isfinite(found.results[row, 0, 0]):
                self._weigh(damage, row, found, clean, allowed)
        overlooked = (self.frames.flags == BAD_FRAME) & np.isfinite(found.results[:, 0, 0])
        for row in map(int, np.flatnonzero(overlooked)):
            damage.undetected.append(f"frame {found.ids[row]} gave a value, though the host sees its damage")
        if bits and damage.let_through > _by_chance(sum(map(self._is_damaged, range(len(clean)))), bits):
            damage.undetected.append(
                f"{damage.let_through} damaged frames gave a value: too many for a checksum of {bits} bits"
            )
        for number in map(int, np.flatnonzero(self.clean.flags == 0)):
            if number in arrived or self._is_damaged(number):
                continue
            if self._hides_next(number - 1):
                damage.lost_with += 1
            else:
                damage.missing.append(f"frame {clean.ids[number]} was sent whole, and did not arrive")
        return damage

    def _match(self) -> tuple[set[int], list[int]]:
        """The clean frames that came as they were, and the rows of `frames` that hold other numbers."""
        arrived, altered = set[int](), []
        for row in map(int, np.flatnonzero(self.frames.flags == 0)):
            origin = self._origins[row]
            # A driver may see that a frame has ended only from the start of the next.
            for number in (origin, max(0, origin - 1)):
                same = np.array_equal(self.frames.inputs[row], self.clean.inputs[number], equal_nan=True)
                if same and number not in arrived:
                    arrived.add(number)
                    break
            else:
                altered.append(row)
        return arrived, altered

    def _weigh(
        self, damage: Damage, row: int, found: Predictions, clean: Predictions, allowed: np.ndarray
    ) -> None:
        origin = self._origins[row]
        got, due = found.results[row, :, 0], clean.results[origin, :, 0]
        faults = [self._sent[number].fault for number in (origin, origin - 1) if self._is_damaged(number)]
        # The reading before may have looked into this frame, or this one have begun in the frame before.
        start = min(self._ends[row - 1] if row else 0, self._starts[origin])
        taken = self.wire.data[start : self._ends[row]]
        if not (faults and self._protocol.looks_whole(taken, self.frames.inputs.shape[1])):
            cause = (
                f"despite a fault ({faults[0]}) that the protocol can detect"
                if faults
                else "though sent whole"
            )
            damage.undetected.append(
                f"frame {clean.ids[origin]} gave {got[0]:.7g} from altered numbers {cause}; "
                f"the clean recording gives {due[0]:.7g}"
            )
            return
        damage.let_through += 1
        if (
            set(found.flags[row]) <= set(clean.flags[origin])
            and not (abs(got - due) <= allowed[origin]).all()
        ):
            damage.silent += 1
            damage.largest_error = float(np.fmax(damage.largest_error, abs(got[0] - due[0])))

    def _is_damaged(self, number: int) -> bool:
        return number >= 0 and self._sent[number].fault not in ("", "stall")

    def _hides_next(self, number: int) -> bool:
        if not self._is_damaged(number):
            return False
        sent = self._sent[number]
        return not self._protocol.finds_next(sent.data[sent.at :])


def _by_chance(damaged: int, bits: int) -> float:
    from scipy.stats import binom

    return float(binom.isf(FALSE_ALARMS, damaged, 2.0**-bits))
