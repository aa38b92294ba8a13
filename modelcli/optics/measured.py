"""A value with its error."""

import math
from typing import NamedTuple


class Measured(NamedTuple):
    """The error is NaN where the value was not measured, but only stands in."""

    value: float
    error: float = math.nan

    @property
    def is_measured(self) -> bool:
        return math.isfinite(self.error)

    @property
    def relative_error(self) -> float:
        """0 for a value that stands in."""
        return self.error / self.value if self.is_measured else 0.0
