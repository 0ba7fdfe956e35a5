"""Lower each step of a chain, and prove it against the step itself."""

from functools import partial, reduce
from typing import Any

import numpy as np
from chemotools.adaptation import MetadataFunctionTransformer
from sklearn.compose import ColumnTransformer
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import FeatureUnion
from sklearn.preprocessing import FunctionTransformer

from onprobe.fitting.pipelines.chain import Chain, Part, flattened
from onprobe.fitting.pipelines.foreign import NotCompilable, blamed, call
from onprobe.fitting.pipelines.formulas import formula
from onprobe.fitting.pipelines.probing import probed
from onprobe.fitting.pipelines.proof import prove
from onprobe.fitting.pipelines.symbolic import traced
from onprobe.graph import Signal
from onprobe.steps import Step


def stages(chain: Chain) -> list[tuple[Part, str]]:
    """Each part, and the method of it that a prediction runs."""
    return [
        *((step, "transform") for step in chain.steps),
        (chain.model, "predict"),
        *((step, "inverse_transform") for step in chain.inverses),
    ]


def lower_chain(chain: Chain, x: Signal) -> list[Signal]:
    """`x`, and what each stage makes of it; the last is the prediction."""
    signals = [x]
    for part, method in stages(chain):
        signals.append(lower(part, method, signals[-1]))
    return signals


def lower(part: Part, method: str, x: Signal) -> Signal:
    estimator, guards = part.estimator, x.tracer.guards
    function, earlier = partial(call, estimator, method), len(guards)
    with blamed(part.label):
        marker = getattr(estimator, "missing_values", None)
        if isinstance(marker, int | float) and not np.isnan(marker):
            raise NotCompilable(f"it treats the value {marker:g} as missing, and a probe does not impute")
        y = None if method == "inverse_transform" else _known(part, x)
        if y is None:
            try:
                return probed(function, x)
            except NotCompilable:
                if (plain := _plain_function(estimator, method)) is None:
                    raise
                y = traced(plain, x)
        prove(function, x, y, guards[earlier:], f"its {method} differs from onprobe's formula for it")
    return y


def _known(part: Part, x: Signal) -> Signal | None:
    estimator = part.estimator
    if isinstance(estimator, Step):
        return _spliced(estimator, x)
    if isinstance(estimator, FeatureUnion):
        return _side_by_side(part, [(name, step, x) for name, step in estimator.transformer_list])
    if isinstance(estimator, ColumnTransformer):
        picks = [(name, step, _positions(estimator, key)) for name, step, key in estimator.transformers_]
        return _side_by_side(part, [(name, step, x[at]) for name, step, at in picks if len(at)])
    if isinstance(estimator, MultiOutputRegressor):
        chains = [Chain.of(part.child("estimator", model)) for model in estimator.estimators_]
        return reduce(Signal.join, [lower_chain(chain, x)[-1] for chain in chains])
    return formula(estimator, x)


def _spliced(step: Step, x: Signal) -> Signal:
    """One of our own steps as it was fitted, guards and all."""
    graph = step.graph_.rewritten({step.graph_.input: x.node})
    x.tracer.guards.extend(graph.guards)
    return Signal(x.tracer, graph.outputs["output"], graph.run(x.values)[0]["output"], step.axis_)


def _side_by_side(whole: Part, branches: list[tuple[str, Any, Signal]]) -> Signal:
    weights, outputs = whole.estimator.transformer_weights or {}, []
    for name, branch, x in branches:
        if not (isinstance(branch, str) and branch == "drop"):
            for part in flattened(whole.child(name, branch)):
                x = lower(part, "transform", x)
            outputs.append(x * weights[name] if name in weights else x)
    return outputs[0].join(*outputs[1:])


def _positions(transformer: ColumnTransformer, key: Any) -> np.ndarray:
    """The columns that a key of a ColumnTransformer means. A slice of names includes its end."""
    places = {name: at for at, name in enumerate(getattr(transformer, "feature_names_in_", ()))}
    if isinstance(key, slice):
        stop = places[key.stop] + 1 if isinstance(key.stop, str) else key.stop
        key = slice(places.get(key.start, key.start), stop, key.step)
    else:
        key = [places.get(item, item) for item in np.atleast_1d(key).tolist()]
    return np.arange(transformer.n_features_in_)[key]


def _plain_function(estimator: Any, method: str) -> Any:
    """The NumPy function that is all there is to this step, if there is one."""
    if isinstance(estimator, MetadataFunctionTransformer):
        return estimator.func
    if not isinstance(estimator, FunctionTransformer):
        return None
    if method == "inverse_transform":
        return partial(estimator.inverse_func, **estimator.inv_kw_args or {})
    return partial(estimator.func, **estimator.kw_args or {})
