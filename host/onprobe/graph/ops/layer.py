"""One layer of a network in integers. The compiler makes these from a `network` node."""

from typing import Any

import numpy as np

from onprobe_edge.image import Image, Operation
from onprobe_edge.ops.layer_numpy import layer as meaning

__all__ = ["meaning", "multiplications", "operands"]


def operands(
    weights: np.ndarray, terms: np.ndarray, mode: int, curve: np.ndarray | None, most_in: int, most_out: int
) -> dict[str, Any]:
    return {"b": weights, "c": terms, "d": curve, "mode": mode, "p": most_in, "q": most_out}


def multiplications(image: Image, operation: Operation) -> int:
    return image.length(operation.b) + image.length(operation.dst)
