"""Apply a calibration or a table to spectra."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import compile
from onprobe.compiler.loading import load
from onprobe.compiler.predictions import Predictions, conformed_to, run_model
from onprobe.data.replicates import replicates_to_predict
from onprobe.data.sources import PathLike, SpectraLike, as_spectra
from onprobe.data.spectra import Spectra
from onprobe.errors import unknown
from onprobe.graph.signal import input_matrix
from onprobe_hil.runtimes import ALL_RUNTIMES
from onprobe_shared import flags as flag


def predict(
    model: Calibration | CompiledTable | PathLike,
    spectra: SpectraLike | np.ndarray,
    runtime: str | None = None,
) -> Predictions:
    """Readings for spectra, which may be a bare array if it is known to be on the model's axis.

    A calibration runs in float64 and a table on the NumPy engine. `runtime` names an edge runtime to use
    instead; a calibration is then compiled first. If the recipe averages scans, each sample gives one reading;
    but each row of a bare array gives its own.
    """
    if runtime not in (None, *ALL_RUNTIMES):
        raise unknown("runtime", str(runtime), ALL_RUNTIMES)
    model = load(model)
    bare = isinstance(spectra, np.ndarray | list)
    spectra = Spectra(spectra, model.axis) if isinstance(spectra, np.ndarray | list) else as_spectra(spectra)
    spectra = conformed_to(model, spectra)

    if isinstance(model, Calibration) and runtime is not None:
        model = compile(model)
    inputs = input_matrix(spectra, model.extras)
    average = model.average if isinstance(model, Calibration) else model.edge.description.get("average")
    replicates = None if bare else replicates_to_predict(spectra, average)
    each = run_model(model, spectra.ids, inputs, runtime)
    raised = instrument_flags(spectra)
    each = each.doubted(raised.tolist())
    if replicates is None:
        return each
    means = run_model(
        model, replicates.ids, replicates.means(inputs, np.isnan(each.results[:, 0, 0])), runtime
    )
    for at, rows in enumerate(replicates.rows):
        hidden = "scale" not in means.flags[at] and any("scale" in each.flags[row] for row in rows)
        if hidden and np.isfinite(means.results[at, 0, 0]):
            means.flags[at] = ("scale", *means.flags[at])
    return means.doubted([int(np.bitwise_or.reduce(raised[rows])) for rows in replicates.rows])


def instrument_flags(spectra: Spectra) -> np.ndarray:
    """The bits that a probe's log holds for each spectrum, and that no model can tell from it."""
    if "probe_flags" not in spectra.properties:
        return np.zeros(len(spectra), int)
    bits = {name: bit for bit, name in flag.NAMES.items() if bit & flag.OF_INSTRUMENT}
    cells = spectra.labels("probe_flags")
    return np.array([sum(bits.get(name, 0) for name in set(cell.split("|"))) for cell in cells], int)
