"""Compare an axis with a table's."""

from onprobe_edge.image import AxisError
from onprobe_shared.layout import AXIS_TOLERANCE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence


def compare(axis: "Sequence[float]", own: "Iterable[float]") -> None:
    for channel, expected in enumerate(own):
        spacing = abs(axis[channel] - axis[channel - 1 if channel else min(1, len(axis) - 1)])
        if not abs(axis[channel] - expected) <= AXIS_TOLERANCE * spacing + 1e-6 * abs(expected):
            raise AxisError(
                "channel %d lies at %g, and the table expects %g there; resample to the table's axis"
                % (channel + 1, axis[channel], expected)
            )
