"""One result of a calibration: its errors, its interval and its range."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from onprobe.calibration.scores import LEAST_SKILL


@dataclass(frozen=True)
class Target:
    """One result. `rmse` is cross-validated, in the user's unit.

    `half_width`, `fitted_rmse`, `spread` and the calibrated range, `lowest` to `highest`, are on the scale
    that was fitted, which with `log10` is the logarithm.

    A `side` result comes from a step, not from the model, and was measured in `column`. Without one it is a
    plain number: `rmse` and `half_width` are 0, and `fitted_rmse` only sets the compiler's error budget.
    """

    name: str
    unit: str
    log10: bool
    rmse: float
    fitted_rmse: float
    spread: float
    half_width: float
    lowest: float
    highest: float
    components: int | None = None
    trimmed_r2: float = -np.inf
    side: bool = False
    column: str = ""
    library: Mapping[str, Any] | None = (
        None  # of a label: the `names` that its value counts, and their limits
    )

    @property
    def plain(self) -> bool:
        return self.side and not self.column

    @property
    def limits(self) -> tuple[float, float]:
        """Outside these, on the fitted scale, a value is flagged `range`."""
        return self.lowest - self.half_width, self.highest + self.half_width

    @property
    def lacks_skill(self) -> bool:
        return not self.plain and self.skill < LEAST_SKILL

    @property
    def r2(self) -> float:
        """Cross-validated, on the fitted scale."""
        return 1 - (self.fitted_rmse / self.spread) ** 2

    @property
    def skill(self) -> float:
        """R²; without the worst 1% of errors, if those alone spoil it."""
        return max(self.r2, self.trimmed_r2)
