"""What a calibration's showers covered. Its networks hold their inputs within that, so that they never extrapolate."""

from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import shared


class Ranges(NamedTuple):
    min_log_energy: float  # ln TeV
    mid_log_energy: float
    max_log_energy: float
    max_impact: float  # m × cos(zenith)
    pool_edge: float  # likewise
    max_images: float  # in one event


@shared
def energy_input(ranges: Ranges, log_energy: Any) -> Any:
    held = np.minimum(np.maximum(log_energy, ranges.min_log_energy), ranges.max_log_energy)
    return (held - ranges.mid_log_energy) / 2


@shared
def impact_input(ranges: Ranges, impact: Any) -> Any:
    return np.minimum(impact, ranges.max_impact) / (0.96 * ranges.pool_edge) - 1.3


def pool_input(ranges: Ranges, impact: np.ndarray) -> np.ndarray:
    """A soft step at the edge of the light pool."""
    past = impact / ranges.pool_edge - 1
    return 2 * past / (0.32 + np.abs(past))
