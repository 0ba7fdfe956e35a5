"""How far a table may move a reading from the float64 calibration, and how far it does."""

from dataclasses import dataclass, replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.labels import following_the_label, tied
from onprobe.compiler.predictions import Predictions
from onprobe.graph import Graph
from onprobe_edge.engine.batch import Batch

BUDGET = 0.01  # of the cross-validated RMSE
NETWORK_SHARE = (1.05**2 - 1) ** 0.5  # independent errors of this share, as a root mean square, add 5% to it
AIM = 0.5  # of the budget; the rest is left for spectra that the calibration has not seen
LEAST_TOLERANCE = 1e-5  # of the target's spread: a perfect fit must still leave room for float32
DISTANCE_TOLERANCE = 0.02  # of T² or Q, or of a tenth of its limit where that is larger


@dataclass(frozen=True)
class Budget:
    """`expected` has the calibration's readings, a column for each target and then for T² and Q.

    In the columns that `averaged` marks, the errors' root mean square is held to the tolerance, not each one.
    `ends` has each target's low and high where they may vary, and `end_tolerances` what those may move.
    """

    names: list[str]
    expected: np.ndarray
    tolerances: np.ndarray
    averaged: np.ndarray
    ends: np.ndarray
    end_tolerances: np.ndarray

    @classmethod
    def of(cls, calibration: Calibration, inputs: np.ndarray, share: float) -> "Budget":
        batch = calibration.evaluate(inputs)
        expected, tolerances = _columns(batch), []
        for target, values in zip(calibration.targets, expected.T, strict=False):
            allowed = np.full(len(values), max(share * target.fitted_rmse, LEAST_TOLERANCE * target.spread))
            if target.log10:  # it holds on both scales
                in_unit = np.maximum(share * target.rmse, LEAST_TOLERANCE * values)
                allowed = np.minimum(allowed * np.log(10) * values, in_unit)
            tolerances.append(allowed)
        names = [target.name for target in calibration.targets]
        if "q" in calibration.graph.outputs:
            names += ["T²", "Q"]
            for name, values in zip(("t2", "q"), expected.T[-2:], strict=True):
                tolerances.append(DISTANCE_TOLERANCE * np.maximum(values, calibration.limits[name] / 10))
        table = np.column_stack(tolerances)
        if library := calibration.library:
            table[np.ix_(tied(library, expected, table), following_the_label(library, len(names)))] = np.inf
        ends, count = batch.results[:, :, 1:], len(calibration.targets)
        varying = [
            target.name in calibration.details.get("intervals", {}).get("widths", {})
            for target in calibration.targets
        ]
        wide = share * np.abs(ends - batch.results[:, :, :1]) / 2
        end_tolerances = np.where(
            np.array(varying)[:, None], np.maximum(table[:, :count, None], wide) / AIM, np.inf
        )
        return cls(names, expected[:, : len(names)], table, np.zeros(len(names), bool), ends, end_tolerances)

    def for_networks(self, calibration: Calibration, inputs: np.ndarray) -> "Budget":
        """This budget, with 5% more RMSE for each target that a network computes."""
        graph, averaged = calibration.graph, self.averaged.copy()
        for at, name in enumerate(calibration.result_names):
            own = Graph(graph.input, (), {name: graph.outputs[name]})
            averaged[at] = any(node.op == "network" for node in own.nodes)
        if not averaged.any():
            return self
        wider = Budget.of(calibration, inputs, NETWORK_SHARE).tolerances
        return replace(self, tolerances=np.where(averaged, wider, self.tolerances), averaged=averaged)

    def used(self, batch: Batch | Predictions) -> np.ndarray:
        """For each column, the largest error as a share of its tolerance; infinite if a value was lost or made up."""
        found = _columns(batch)[:, : len(self.names)]
        shares = np.abs(found - self.expected) / self.tolerances
        shares[np.isnan(found) != np.isnan(self.expected)] = np.inf
        at_ends = np.nan_to_num(np.abs(batch.results[:, :, 1:] - self.ends) / self.end_tolerances).max(axis=2)
        exact = np.flatnonzero(
            ~self.averaged[: at_ends.shape[1]]
        )  # a network's interval is widened on purpose
        shares[:, exact] = np.maximum(shares[:, exact], at_ends[:, exact])
        counts = np.maximum(1, np.sum(~np.isnan(shares), axis=0))
        typical = np.sqrt(np.nansum(shares**2, axis=0) / counts)
        return np.where(self.averaged, typical, np.nanmax(shares, axis=0, initial=0))


def _columns(batch: Batch | Predictions) -> np.ndarray:
    return np.column_stack([batch.results[:, :, 0], batch.t2, batch.q])
