"""Two-level cleaning and Hillas ellipses. They only tell the fit where to start."""

import math

import numpy as np

from modelcli.kernel import hot, inlined
from modelcli.reco.fit.workspace import AMPLITUDE, AXIS_X, AXIS_Y, CENTRE_X, CENTRE_Y, LENGTH, N_CLEANINGS, WIDTH

LOOSE, STANDARD, CORE = range(N_CLEANINGS)


@hot
def picture_threshold(cleaning: int, sigma_p: float, sigma_gamma: float, peak: float) -> float:
    """In p.e., like all its arguments; the boundary threshold is half of it.

    Under a dark sky the floor is some large single photoelectrons, which the pedestal's width does not show.
    """
    if cleaning == LOOSE:
        return max(4 * (1 + sigma_gamma), 4.2 * sigma_p)
    standard = max(7 * (1 + sigma_gamma), 5.5 * sigma_p)
    return standard if cleaning == STANDARD else max(1.6 * standard, 0.25 * peak)


@inlined
def survives(charge: np.ndarray, pixel: int, neighbours: np.ndarray, picture: float) -> bool:
    """Whether a pixel is above `picture` beside one above half of it, or the reverse."""
    if charge[pixel] < 0.5 * picture:
        return False
    brightest = charge[neighbours[pixel, 0]]
    for j in range(1, neighbours.shape[1]):
        brightest = max(brightest, charge[neighbours[pixel, j]])
    return brightest >= (0.5 * picture if charge[pixel] >= picture else picture)


@hot
def ellipse_of(
    charge: np.ndarray,
    candidates: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    neighbours: np.ndarray,
    picture: float,
    pixel_area: float,
    ellipse: np.ndarray,
) -> None:
    """Fill `ellipse` from the `candidates` that survive the cleaning. Amplitude 0 means no image.

    `charge` (p.e.), `x`, `y` (deg) and `neighbours` run over one camera's pixels; `pixel_area` is in deg².
    """
    total = sx = sy = sxx = sxy = syy = 0.0
    for pixel in candidates:
        if survives(charge, pixel, neighbours, picture):
            value, px, py = charge[pixel], float(x[pixel]), float(y[pixel])
            total, sx, sy = total + value, sx + value * px, sy + value * py
            sxx, sxy, syy = sxx + value * px * px, sxy + value * px * py, syy + value * py * py
    ellipse[AMPLITUDE] = total
    if total == 0:
        return
    cx, cy = sx / total, sy / total
    xx, xy, yy = sxx / total - cx * cx, sxy / total - cx * cy, syy / total - cy * cy
    # A pixel's own extent keeps the width of a single row of pixels above zero.
    mean, half_gap = 0.5 * (xx + yy) + pixel_area / 12, math.hypot(0.5 * (xx - yy), xy)
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    ellipse[CENTRE_X], ellipse[CENTRE_Y], ellipse[AXIS_X], ellipse[AXIS_Y] = cx, cy, math.cos(angle), math.sin(angle)
    ellipse[LENGTH], ellipse[WIDTH] = math.sqrt(mean + half_gap), math.sqrt(mean - half_gap)
