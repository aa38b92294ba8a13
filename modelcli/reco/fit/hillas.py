"""Two-level cleaning and Hillas ellipses. They only tell the fit where to start."""

import math

import numpy as np

from modelcli.kernel import hot
from modelcli.reco.fit.workspace import AMPLITUDE, AXIS_X, AXIS_Y, CENTRE_X, CENTRE_Y, LENGTH, N_CLEANINGS, WIDTH

LOOSE, STANDARD, CORE = range(N_CLEANINGS)


@hot
def picture_threshold(cleaning: int, sigma_p: float, peak: float) -> float:
    """In p.e.; the boundary threshold is half of it."""
    if cleaning == LOOSE:
        return max(5.5, 4.2 * sigma_p)
    standard = max(10.0, 5.5 * sigma_p)
    return standard if cleaning == STANDARD else max(1.6 * standard, 0.25 * peak)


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
    """Keep pixels above `picture` beside one above half of it, and the reverse. Amplitude 0 means no image."""
    total = sx = sy = sxx = sxy = syy = 0.0
    for pixel in candidates:
        value = charge[pixel]
        if value < 0.5 * picture:
            continue
        brightest = charge[neighbours[pixel, 0]]
        for j in range(1, neighbours.shape[1]):
            brightest = max(brightest, charge[neighbours[pixel, j]])
        if brightest >= (0.5 * picture if value >= picture else picture):
            px, py = float(x[pixel]), float(y[pixel])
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
