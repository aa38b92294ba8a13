"""An event's direction error as a rank among gamma rays, so that a cut on it keeps one share at every pointing."""

import numpy as np

from modelcli.reco.goodness import Images

N_FINE, N_COARSE = 7, 3  # knots in energy
THRESHOLD_POWER = 2.0  # an image looks as if the energy were lower by about this power of cos(zenith)


def _hats(position: np.ndarray, count: int) -> np.ndarray:
    """Piecewise linear functions that add up to 1, for positions from 0 to 1."""
    return np.column_stack([np.interp(position, np.linspace(0, 1, count), unit) for unit in np.eye(count)])


def sharpness_conditions(images: Images, log_energy: np.ndarray) -> np.ndarray:
    """What the usual error depends on: the energy, and by energy the geomagnetic field and the zenith angle."""
    slant, ranges = images.slant, images.ranges
    apparent = log_energy + THRESHOLD_POWER * slant
    position = (apparent - ranges.min_log_energy) / (ranges.max_log_energy - ranges.min_log_energy)
    coarse, others = _hats(position, N_COARSE), (images.field_excess, slant, np.full(len(slant), images.is_supplement))
    columns = [np.ones(len(slant)), _hats(position, N_FINE)[:, 1:], *(coarse * values[:, None] for values in others)]
    return np.column_stack(columns)
