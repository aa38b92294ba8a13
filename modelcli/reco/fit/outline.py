"""What a cleaned image shows besides its ellipse: skewness, leakage, and the run of its pulse times."""

import math

import numpy as np

from modelcli.kernel import hot, inlined
from modelcli.reco.fit.workspace import (
    AMPLITUDE,
    AXIS_X,
    AXIS_Y,
    CENTRE_X,
    CENTRE_Y,
    GRADIENT,
    GRADIENT_ERROR,
    LEAKAGE,
    LENGTH,
    SKEWNESS,
    TIME_CURVATURE,
    TIME_SCATTER,
)

# The variance of a pulse's time is the shower's own, plus that of its photons' mean, which the noise widens.
SHOWER_JITTER, PHOTON_JITTER = 0.35, 1.6  # ns
OUTLIER = 2.0  # standard deviations, at which a pixel's weight is halved
MIN_TIMED = 4  # pixels


@inlined
def _along(ellipse: np.ndarray, x: float, y: float) -> float:
    return (x - ellipse[CENTRE_X]) * ellipse[AXIS_X] + (y - ellipse[CENTRE_Y]) * ellipse[AXIS_Y]


@hot
def measure_shape(
    charge: np.ndarray, kept: np.ndarray, slopes: np.ndarray, neighbours: np.ndarray, n_sides: int, ellipse: np.ndarray
) -> None:
    """Fill SKEWNESS, along the ellipse's axis, and LEAKAGE, the share of the light in the camera's rim."""
    third = rim = 0.0
    for pixel in kept:
        third += charge[pixel] * (_along(ellipse, slopes[0, pixel], slopes[1, pixel]) / ellipse[LENGTH]) ** 3
        rim += charge[pixel] * (neighbours[pixel, n_sides - 1] == len(neighbours))
    ellipse[SKEWNESS], ellipse[LEAKAGE] = third / (ellipse[AMPLITUDE] + 1e-9), rim / (ellipse[AMPLITUDE] + 1e-9)


@hot
def measure_times(
    charge: np.ndarray, time: np.ndarray, kept: np.ndarray, slopes: np.ndarray, sigma_p: float, ellipse: np.ndarray
) -> None:
    """Fit a line to the `kept` pixels' times (ns) along the ellipse's axis, by reweighted least squares.

    Fills GRADIENT and its error (ns/deg), TIME_SCATTER about the line in standard deviations, and TIME_CURVATURE,
    by how much the image's ends are later than its middle (ns). An error of 0 means that no gradient is known.
    """
    start = gradient = error = scatter = bend = 0.0
    for attempt in range(4):
        total = sum_x = sum_xx = sum_t = sum_xt = count = scatter = bend = 0.0
        for pixel in kept:
            if not abs(time[pixel]) < 1e6:
                continue
            q, x = charge[pixel], _along(ellipse, slopes[0, pixel], slopes[1, pixel])
            weight = 1 / (SHOWER_JITTER**2 + PHOTON_JITTER**2 / q * (1 + 3 * sigma_p**2 / q))
            miss = time[pixel] - start - gradient * x
            squared = miss * miss * weight
            # The line is still unknown at first, and then rough.
            weight /= 1 + (squared / OUTLIER**2 * (0.2 if attempt == 1 else 1.0) if attempt else 0.0)
            total, sum_x, sum_xx = total + weight, sum_x + weight * x, sum_xx + weight * x * x
            sum_t, sum_xt, count = sum_t + weight * miss, sum_xt + weight * x * miss, count + 1
            scatter, bend = scatter + min(squared, 9.0), bend + weight * miss * ((x / ellipse[LENGTH]) ** 2 - 1)
        if count < MIN_TIMED or not scatter > 0:  # equal times are a file's filler
            return
        lever = sum_xx - sum_x * sum_x / total + 1e-6
        change = (sum_xt - sum_x * sum_t / total) / lever
        start, gradient, error = start + (sum_t - change * sum_x) / total, gradient + change, lever**-0.5
        scatter, bend = math.sqrt(scatter / count), bend / total
    ellipse[GRADIENT], ellipse[GRADIENT_ERROR] = gradient, error
    ellipse[TIME_SCATTER], ellipse[TIME_CURVATURE] = scatter, bend
