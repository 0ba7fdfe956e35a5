"""The laboratory's calibration, in the two forms that a transfer meets: a recipe to fit again, or a bare graph."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from onprobe.calibration import Calibration, Target
from onprobe.calibration.intervals import with_usual_distances
from onprobe.errors import InputError
from onprobe.fitting.training.folds import FOLDS
from onprobe.fitting.training.validation import Fitted
from onprobe.fitting.transferring.splicing import Place, Values, is_linear_after
from onprobe.graph import Graph, Node, Signal
from onprobe.graph.nodes import linear
from onprobe.graph.prune import demand
from onprobe.models.factors import MOST_SEARCHED
from onprobe.models.model import Space
from onprobe.recipes.recipe import read_recipe
from onprobe.steps import Step
from onprobe.steps.absorbance import Absorbance
from onprobe.steps.average import Average
from onprobe.steps.range import Range
from onprobe_shared import flags

# Their limits belong to one instrument.
REMADE_FLAGS = (flags.SATURATED, flags.T2, flags.Q, flags.SHIFTED)
FACTOR_MODELS = ("pls", "pcr")  # one quick fit gives every complexity, and nothing but the targets
SCATTER_STEPS, DERIVATIVE = ("snv", "snv_detrend", "msc"), "savgol"


class Master:
    """A calibration that can only be run. Corrections go before its graph or after it."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self.complexities = [1] * len(calibration.targets)
        self.folds = np.full(len(calibration.spectra), -1)
        self.dispensable: list[str] = []
        self.luck: np.ndarray | None = None
        # Plain numbers, such as a label's place, have a say only if there is nothing else.
        plain = np.array([target.plain for target in calibration.targets])
        self.judged = ~plain | plain.all()

    def variant(self, without: str | None) -> "Master":
        """The master itself or, for a setting that leaves some steps out, its recipe without them."""
        return self

    @cached_property
    def whole(self) -> "Bench":
        return Bench(self.calibration)

    def without(self, rows: np.ndarray) -> "Bench":
        """The model as it would be without these training rows, if that can be known."""
        return self.whole

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The master's own values, on the scale that it was fitted on."""
        return self.on_fitted_scale(self.calibration.evaluate(inputs).results[:, :, 0])

    def on_fitted_scale(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where([target.log10 for target in self.calibration.targets], np.log10(values), values)

    @property
    def channels(self) -> np.ndarray:
        """The channels that it uses."""
        return self.whole.places["input"].columns

    @property
    def full_scale(self) -> float | None:
        for guard in self.calibration.graph.guards:
            if guard.settings.get("flag") == flags.SATURATED:
                return float(np.nextafter(np.float32(guard.settings["high"]), np.inf))
        return None


class Refittable(Master):
    """A calibration with its recipe, training spectra and reference values.

    If a search chose the recipe, `luck` is the mean square error of each target that its own rows hide.
    """

    def __init__(self, calibration: Calibration, luck: np.ndarray | None = None) -> None:
        super().__init__(calibration)
        self.luck = luck
        self.complexities = [target.components or 1 for target in calibration.targets]
        self.folds = calibration.details["folds"] % FOLDS
        self.y = self.on_fitted_scale(calibration.details["references"])
        self.recipe = read_recipe(calibration.recipe)
        if max(self.complexities) <= MOST_SEARCHED:
            self.recipe.model = replace(self.recipe.model, components=None)
        # A search chose its derivative for the laboratory alone, and often by a hair.
        kinds = [SCATTER_STEPS] + [(DERIVATIVE, *SCATTER_STEPS)] * (luck is not None)
        groups = ("+".join(step.op for step in self.recipe.steps if step.op in kind) for kind in kinds)
        self.dispensable = [group for group in dict.fromkeys(groups) if group]
        self._variants: dict[str, Refittable] = {}

    def variant(self, without: str | None) -> "Refittable":
        if not without:
            return self
        if without not in self._variants:
            plainer = self._variants[without] = Refittable(self.calibration)
            plainer.recipe.steps = [step for step in self.recipe.steps if step.op not in without.split("+")]
        return self._variants[without]

    @cached_property
    def whole(self) -> "RecipeBench":
        return RecipeBench(self, np.ones(len(self.y), bool))

    def without(self, rows: np.ndarray) -> "RecipeBench":
        return RecipeBench(self, ~rows) if rows.any() else self.whole


def as_master(calibration: Calibration) -> Master:
    """Refittable only if fitting the recipe again is quick, and does give this calibration."""
    shape = (len(calibration.spectra), len(calibration.targets))
    if "folds" not in calibration.details or np.shape(calibration.details.get("references", [])) != shape:
        return Master(calibration)
    if calibration.recipe["model"]["kind"] not in FACTOR_MODELS or any(t.side for t in calibration.targets):
        return Master(calibration)
    try:
        master = Refittable(calibration, _luck(calibration))
        bench = master.whole
    except InputError:  # not a recipe of ours
        return Master(calibration)
    again = at(bench.predict(bench.trace(calibration.inputs), bench.fitted), master.complexities)
    allowed = [1e-3 * target.fitted_rmse + 1e-8 * target.spread for target in calibration.targets]
    return (
        master
        if (np.abs(again - master.predict(calibration.inputs)) <= allowed).all()
        else Master(calibration)
    )


def _luck(calibration: Calibration) -> np.ndarray | None:
    """What the nested mean square error has over that of the search's winner."""
    if not (search := calibration.details.get("search")):
        return None
    nested = np.square([target.fitted_rmse for target in calibration.targets])
    return np.maximum(0, nested - np.square(search["candidates"][search["chosen"]]["rmse"]))


def at(paths: np.ndarray, complexities: list[int]) -> np.ndarray:
    """From (complexities, rows, targets), each target at its own complexity."""
    return np.column_stack(
        [paths[min(k, len(paths)) - 1, :, target] for target, k in enumerate(complexities)]
    )


class Bench:
    """A graph with the `places` where a correction can go. Spectra are compared at `z`, the model's input.

    `varying_widths` has, for each target whose interval varies, the half-width's node and its usual size.
    """

    fitted: Fitted | None = None
    most = 1

    def __init__(self, calibration: Calibration) -> None:
        graph = with_usual_distances(calibration)  # the field's T² and Q are on another scale
        results = [graph.outputs[name] for name in calibration.result_names]
        logs = [target.log10 for target in calibration.targets]
        self._values = [_on_fitted_scale(*pair, [1, 0, 0]) for pair in zip(results, logs, strict=True)]
        widths = {at: _on_fitted_scale(node, logs[at], [-1, 0, 1]) for at, node in enumerate(results)}
        seen, _ = Graph(graph.input, (), {str(at): x for at, x in widths.items()}).run(calibration.inputs)
        self.varying_widths = {
            at: (node, min(target.half_width, float(np.sqrt(np.nanmean(seen[str(at)] ** 2)))))
            for (at, node), target in zip(widths.items(), calibration.targets, strict=True)
            if np.nanstd(seen[str(at)]) > 1e-6 * target.spread
        }
        self._distances = [graph.outputs[name] for name in ("t2", "q") if name in graph.outputs]
        guards = (guard for guard in graph.guards if not _is_remade(guard, calibration.targets))
        nodes = (*self._values, *self._distances, *(node for node, _ in self.varying_widths.values()))
        outputs = {str(at): node for at, node in enumerate(nodes)}
        self.graph = Graph(graph.input, tuple(guards), outputs)
        columns = np.flatnonzero(demand(self.graph)[graph.input][: len(calibration.axis)])
        self.z = Place(graph.input, columns, calibration.axis[columns])
        self.places = {"input": self.z}
        self.training = calibration.spectra.values[:, columns]
        self.has_distances = bool(self._distances)

    def place(self, stage: str | None) -> Place:
        return self.places[stage] if stage else self.z

    def trace(self, inputs: np.ndarray) -> Values:
        return self.graph.trace(inputs)

    def is_linear_after(self, place: Place) -> bool:
        return is_linear_after(place.node, self._values)

    def predict(self, values: Values, fitted: Fitted | None) -> np.ndarray:
        """(complexities, rows, targets), on the fitted scale."""
        return np.hstack([values[node] for node in self._values])[None]

    def lower(self, signals: dict[Node, Signal], fitted: Fitted | None, complexity: int) -> list[Signal]:
        return [signals[node] for node in self._values]

    def distances(self, values: Values, fitted: Fitted | None, complexities: list[int]) -> np.ndarray:
        return np.hstack([values[node] for node in self._distances])

    def lower_distances(
        self, signals: dict[Node, Signal], fitted: Fitted | None, complexities: list[int], q_limit: float
    ) -> tuple[Signal, Signal]:
        return signals[self._distances[0]], signals[self._distances[1]]


def _is_remade(guard: Node, targets: list[Target]) -> bool:
    """Whether `conclude` gives the field's calibration a guard in this one's place. A step's own must stay."""
    if guard.settings.get("flag") == flags.RANGE:
        limits = guard.settings["low"], guard.settings["high"]
        return any(np.array_equal(np.array(t.limits, "f4"), limits) for t in targets if not t.plain)
    return guard.op == "screen" or guard.settings["flag"] in REMADE_FLAGS


def _on_fitted_scale(result: Node, log10: bool, weights: list[float]) -> Node:
    """A sum of a result's value, low and high, each on the fitted scale."""
    if not log10:
        return linear([(result, [weights])])
    raised = result.op == "function" and result.settings["name"] == "exp"
    logarithm = result.inputs[0] if raised else Node("function", 3, (result,), {"name": "log"})
    return linear([(logarithm, [np.divide(weights, np.log(10))])])


@dataclass(repr=False, eq=False)
class _Tap(Step):
    """Remembers what passes."""

    def lower(self, x: Signal) -> Signal:
        self.signal_ = x
        return x


class RecipeBench(Bench):
    """The recipe fitted to some of the training rows. The graph has its steps, and `fitted` its model."""

    fitted: Fitted

    def __init__(self, master: Refittable, rows: np.ndarray) -> None:
        recipe, steps = master.recipe, master.recipe.steps
        start = int(recipe.average is not None)
        others = (n for n, step in enumerate(steps) if not isinstance(step, Average | Range | Absorbance))
        opening, first, second = next(others, len(steps)), _Tap(), _Tap()
        tapped = replace(
            recipe, steps=[*steps[:start], first, *steps[start:opening], second, *steps[opening:]]
        )
        self.y, self.model = master.y[rows], recipe.model
        origin = master.calibration
        self._z = z = tapped.trace(origin.spectra.rows(rows), self.y, origin.details["folds"][rows])
        self.graph = Graph(first.signal_.node.inputs[0], tuple(z.tracer.guards), {"z": z.node})
        needed = demand(self.graph)

        def place(x: Signal) -> Place:
            columns = np.flatnonzero(needed[x.node] & np.isfinite(x.axis))
            return Place(x.node, columns, x.axis[columns])

        self.z = place(z)
        self.places = {"after": self.z, "before": place(second.signal_), "input": place(first.signal_)}
        self.distinct_stages = ["after"] + ["before"] * (opening < len(steps))
        self.distinct_stages += ["input"] * any(isinstance(step, Absorbance) for step in steps[:opening])
        self.features, self.training = z.values, z.values[:, self.z.columns]
        self.fitted = Fitted(self.model, self.features, self.y)
        self.most, self.has_distances, self.varying_widths = self.fitted.most, True, {}

    def is_linear_after(self, place: Place) -> bool:
        return is_linear_after(place.node, [value.node for value in self._lowered])

    @cached_property
    def _lowered(self) -> list[Signal]:
        return self.fitted.lower(self._z, [1] * self.y.shape[1])

    def predict(self, values: Values, fitted: Fitted | None) -> np.ndarray:
        z = values[self.z.node]
        return np.array([(fitted or self.fitted).predict(z, k) for k in range(1, self.most + 1)])

    def lower(self, signals: dict[Node, Signal], fitted: Fitted | None, complexity: int) -> list[Signal]:
        return (fitted or self.fitted).lower(signals[self.z.node], [complexity] * self.y.shape[1])

    def distances(self, values: Values, fitted: Fitted | None, complexities: list[int]) -> np.ndarray:
        return self._subspace(fitted, complexities).distances(values[self.z.node])

    def lower_distances(
        self, signals: dict[Node, Signal], fitted: Fitted | None, complexities: list[int], q_limit: float
    ) -> tuple[Signal, Signal]:
        return self._subspace(fitted, complexities).lower(signals[self.z.node], q_limit)

    def _subspace(self, fitted: Fitted | None, complexities: list[int]) -> Space:
        return (fitted or self.fitted).subspace(complexities)
