"""An image's size, as the light in its brightest trigger patch, and whether it points at the camera's middle.

The sum over a fixed patch needs no cleaning. So it follows the light yield in proportion, whatever the night sky.
"""

import math

import numpy as np

from modelcli.kernel import clamp, hot, inlined

LIT_FROM = 3.0  # pedestal widths
AXIS_REACH = 0.6  # deg about the brightest patch, from which an image's axis is taken; three pixels at least
AXIS_LEVEL = 0.15  # of the brightest pixel; fainter ones do not count toward the axis


@inlined
def light_in_pixel(charge: float, sigma_p: float, peak_offset: float) -> float:
    """A lit pixel has no offset from the peak finder, and gets back what was taken from it. All are in p.e."""
    return charge + peak_offset * clamp(charge / (LIT_FROM * sigma_p), 0.0, 1.0)


@hot
def patch_light(charge: np.ndarray, patch: np.ndarray, sigma_p: float, peak_offset: float) -> float:
    """The p.e. in the pixels listed in `patch`."""
    total = 0.0
    for pixel in patch:
        total += light_in_pixel(charge[pixel], sigma_p, peak_offset)
    return total


@hot
def ranked_charge(charge: np.ndarray, patch: np.ndarray, rank: int) -> float:
    """The highest charge that `rank` of the pixels listed in `patch` reach."""
    best = 0.0
    for pixel in patch:
        n_reaching = 0
        for other in patch:
            n_reaching += charge[other] >= charge[pixel]
        best = max(best, charge[pixel]) if n_reaching >= rank else best
    return best


@inlined
def brightest_neighbour(charge: np.ndarray, neighbours: np.ndarray, pixel: int) -> float:
    brightest = charge[neighbours[pixel, 0]]
    for j in range(1, neighbours.shape[1]):
        brightest = max(brightest, charge[neighbours[pixel, j]])
    return brightest


@hot
def axis_miss(
    places: np.ndarray,
    charge: np.ndarray,
    neighbours: np.ndarray,
    candidates: np.ndarray,
    centre: int,
    sigma_p: float,
    pitch: float,
) -> float:
    """How far (deg) from the camera's centre the axis of the light about the pixel `centre` passes; 0 if it has none.

    `places` (2, pixel; deg), `charge` (p.e.) and `neighbours` run over the camera. `candidates` lists the pixels that
    stand out of the noise, and `pitch` is in deg.
    """
    reach, peak = max(AXIS_REACH, 3 * pitch), 0.0
    for pixel in candidates:
        peak = max(peak, min(charge[pixel], brightest_neighbour(charge, neighbours, pixel)))
    level = max(AXIS_LEVEL * peak, 2 * sigma_p)
    n_pixels, total = 0, 0.0
    sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for pixel in candidates:
        x, y = places[0, pixel], places[1, pixel]
        is_near = (x - places[0, centre]) ** 2 + (y - places[1, centre]) ** 2 < reach**2
        if is_near and charge[pixel] > level and brightest_neighbour(charge, neighbours, pixel) > 1.5 * level:
            weight = charge[pixel] - level / 2
            n_pixels, total = n_pixels + 1, total + weight
            sum_x, sum_y = sum_x + weight * x, sum_y + weight * y
            sum_xx, sum_xy, sum_yy = sum_xx + weight * x * x, sum_xy + weight * x * y, sum_yy + weight * y * y
    if n_pixels < 3:
        return 0.0
    mean_x, mean_y = sum_x / total, sum_y / total
    xx, xy, yy = sum_xx - sum_x * mean_x, sum_xy - sum_x * mean_y, sum_yy - sum_y * mean_y
    direction = 0.5 * math.atan2(2 * xy, xx - yy)
    return abs(mean_x * math.sin(direction) - mean_y * math.cos(direction))
