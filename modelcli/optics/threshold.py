"""A camera's trigger threshold, from the spectrum of the signals that fired it.

The spectrum's edge itself is smeared by the night sky, and by the reduction of the images' volume. But every trigger
is counted. So we follow the integral spectrum, from where it is well measured, down to the number of all triggers.
"""

import math

import numpy as np

from modelcli.optics.measured import Measured
from modelcli.optics.survey import SIZE_EDGES, counts_above

LEAST_IMAGES = 500
LOWEST_SHARE, SHARE_FITTED = 0.15, 0.3  # of the images: the faintest are left out, and the next ones give the line
MOST_LEFT_OUT = 0.65
# A signal is well measured from so many times its noise on: in whole images, and in reduced ones.
WELL_MEASURED = (5.5, 10.0)
# Our simulations bear the line out to this share of the threshold, and to this share of the way that it is followed.
_ERROR_FLOOR, _ERROR_OF_WAY = 0.04, 0.2


def measure_threshold(triggers: np.ndarray, noise: float, is_reduced: bool) -> Measured | None:
    """In p.e., from the histogram of all images' signals and the `noise` (p.e.) of one. None if it does not show."""
    above = counts_above(triggers)
    if above[0] < LEAST_IMAGES:
        return None
    share_below = 1 - above / above[0]
    left_out = max(LOWEST_SHARE, float(np.interp(WELL_MEASURED[is_reduced] * noise, SIZE_EDGES, share_below)))
    if not left_out <= MOST_LEFT_OUT:
        return None
    shares = np.linspace(left_out, left_out + SHARE_FITTED, 7)
    log_signals = np.interp(shares, share_below, np.log(SIZE_EDGES))
    slope, log_threshold = np.polyfit(np.log(1 - shares), log_signals, 1)
    by_chance = 1.5 * abs(slope) * math.sqrt(shares.mean() / above[0])
    error = math.hypot(by_chance, _ERROR_FLOOR, _ERROR_OF_WAY * (log_signals[0] - log_threshold))
    return Measured(math.exp(log_threshold), error * math.exp(log_threshold))
