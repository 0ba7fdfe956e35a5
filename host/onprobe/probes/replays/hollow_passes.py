"""Whether a replay proves anything. A board and a host that share a mistake agree with each other."""

from contextlib import suppress

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.budget import NETWORK_SHARE
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.inexact_engine import Pessimist
from onprobe.probes.replays.recordings import Frames, Settings, decoded
from onprobe_edge.image import Image
from onprobe_hil.protocols import PROTOCOLS, UNKNOWN

FEW = 3  # frames; the ends of a recording, and of a cut, may rightly lose or spoil one each
REREAD, STARTS = 40, 8  # frames, and places within the first two
FURTHEST_MARGIN = 1.5  # a later release may round the table's inputs otherwise


def dropped_frames(table: CompiledTable, frames: Frames, instrument: str, settings: Settings) -> list[str]:
    """Frames that the driver passes over without a flag."""
    sent = PROTOCOLS.get(instrument, UNKNOWN).frames_in(frames.data, settings)
    if sent - len(frames.ids) >= FEW:
        return [f"the driver drops frames: the recording holds {sent}, and it gives {len(frames.ids)}"]
    if sent or len(frames.ids) < FEW:
        return []
    # Only the driver knows this protocol. One that skips frames finds others when it begins elsewhere.
    known, size = {row.tobytes() for row in frames.inputs}, len(frames.data) // len(frames.ids)
    for start in range(1, STARTS):
        piece = frames.data[start * 2 * size // STARTS :][: REREAD * size]
        with suppress(Exception):  # a driver may need the recording's opening; that shows nothing
            again = decoded(table, piece, instrument, {**settings, "from_start": False})
            if (new := sum(row.tobytes() not in known for row in again.inputs[again.flags == 0])) >= FEW:
                return [
                    f"the driver drops frames: begun a little later, it finds {new} that it had passed over"
                ]
    return []


def strays_from(calibration: Calibration, table: CompiledTable) -> list[str]:
    """A network in integers is held to its calibration on average, which only the latter's own spectra can show."""
    about, inputs = table.edge.description, calibration.inputs
    if "furthest" not in about.get("network", {}):
        return []
    gaps = np.abs(
        Pessimist(Image(table.data)).run_batch(inputs).results - calibration.evaluate(inputs).results
    )
    gaps, problems = np.nan_to_num(gaps[:, :, 0]), []
    for name, gap, rmse, furthest in zip(
        table.edge.targets, gaps.T, about["rmse"], about["network"]["furthest"], strict=True
    ):
        typical, exact = np.sqrt(np.mean(gap**2)), about["budget"] * rmse
        if rmse and (
            typical > max(NETWORK_SHARE * rmse, exact) or gap.max() > max(FURTHEST_MARGIN * furthest, exact)
        ):
            problems.append(
                f"on the calibration's own spectra, the table's {name} is {typical:.3g} off on average and up to "
                f"{gap.max():.3g}; from the one that it was compiled from, it is at most {furthest:.3g} off"
            )
    return problems
