"""The flags of an export. A model cannot stop early, so every guard runs and the first failure counts.

Only comparisons are trusted with NaN: the runtimes' max, min and fused clamps may each turn it into a number.
"""

from functools import partial, reduce

from onprobe.compiler.exporting.tensors import Tensor, constant, each, reduced, taken
from onprobe_edge.engine import LARGEST
from onprobe_shared.flags import FLAT, NOT_FINITE, SCALE, UNUSABLE

SQUARABLE = 1.8e19


class Guards:
    def __init__(self) -> None:
        self._stops: list[tuple[Tensor, int]] = []
        self._doubts: dict[int, list[Tensor]] = {}
        self._finite: dict[Tensor, None] = {}
        self._checked: set[Tensor] = set()

    def check(self, x: Tensor, low: float, high: float, flag: int) -> None:
        if x not in self._checked:
            self._checked.add(x)
            self._require(inside(x, -LARGEST, LARGEST), NOT_FINITE)
        self._require(inside(x, low, high), flag)

    def screen(self, x: Tensor, low: float, high: float) -> None:
        self._checked.add(x)
        self._require(inside(x, -SQUARABLE, SQUARABLE), NOT_FINITE)
        level = each("at_most", reduced("max", x), reduced("min", x))
        self._require(each("not", level), FLAT)
        self._require(inside(taken(x, [0, x.size // 2, x.size - 1]), low, high), SCALE)

    def finite(self, x: Tensor) -> Tensor:
        """`x`, which ends the reading if it is not finite and no guard has a better reason."""
        self._finite[x] = None
        return x

    def conclude(self, always: int) -> tuple[Tensor, Tensor]:
        """Whether the reading has a value, and its flag bits. Float32 holds any sum of the doubts exactly."""
        last = [(inside(x, -LARGEST, LARGEST), NOT_FINITE) for x in self._finite if x not in self._checked]
        stop, doubts = constant(0), constant(always)
        for sound, flag in reversed(self._stops + last):
            stop = each("where", sound, stop, flag)
        for flag, conditions in self._doubts.items():
            sound = reduce(partial(each, "and"), conditions)
            doubts = each("add", doubts, each("where", sound, 0, flag & ~always))
        usable = each("at_most", stop, 0)
        return usable, each("to_int", each("where", usable, doubts, stop))

    def _require(self, sound: Tensor, flag: int) -> None:
        if flag & UNUSABLE:
            self._stops.append((sound, flag))
        else:
            self._doubts.setdefault(flag, []).append(sound)


def inside(x: Tensor, low: float, high: float) -> Tensor:
    """Whether all of `x` lies between the limits."""
    if low == -high:
        sound = each("at_most", each("abs", x), high)
    else:
        sound = each("and", each("at_least", x, low), each("at_most", x, high))
    return sound if x.size == 1 else each("at_most", reduced("max", each("where", sound, 0, 1)), 0)
