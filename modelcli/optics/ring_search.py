"""Tell a muon's ring from a shower's image, in microseconds: its bright pixels lie on a thin circle of known size."""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import hot, inlined
from modelcli.optics.muon_light import MuonOptics, Ring

LEAST_LIT = 0.25  # pixels, over the number in one row around the ring
RADII = (0.45, 1.25)  # over the Cherenkov angle of the fastest muons
BAND = 0.12  # of that angle, and half a pixel more: how far a lit pixel of the ring may lie from the circle
LEAST_ON_CIRCLE = 0.85  # of the lit pixels' light
SECTORS, LEAST_SECTORS = 16, 6  # into which the circle is cut, and how many of them must be lit for a fit
LEAST_FITTED_RADIUS = 0.8  # of the widest angle; slower muons scatter too much


class Circle(NamedTuple):
    """In deg."""

    x: float
    y: float
    radius: float


@inlined
def distance_from(circle: Circle, x: float, y: float) -> float:
    return abs(math.sqrt((x - circle.x) ** 2 + (y - circle.y) ** 2) - circle.radius)


@inlined
def band_of(optics: MuonOptics) -> float:
    return BAND * optics.widest_angle + math.sqrt(optics.pixel_area) / 2


@hot
def _circle_through(places: np.ndarray, charge: np.ndarray, lit: np.ndarray, near: Circle, reach: float) -> Circle:
    """The circle through those `lit` pixels that lie within `reach` (deg) of the circle `near`.

    It is the weighted least-squares solution of x² + y² = 2 a x + 2 b y + c, which is linear (Kundu and Chaudhuri).
    Below, z stands for x² + y².
    """
    total = sum_x = sum_y = sum_z = sum_xx = sum_xy = sum_yy = sum_xz = sum_yz = 0.0
    for pixel in lit:
        x, y = places[0, pixel], places[1, pixel]
        if distance_from(near, x, y) < reach:
            weight, z = float(charge[pixel]), x * x + y * y
            total += weight
            sum_x, sum_y, sum_z = sum_x + weight * x, sum_y + weight * y, sum_z + weight * z
            sum_xx, sum_xy, sum_yy = sum_xx + weight * x * x, sum_xy + weight * x * y, sum_yy + weight * y * y
            sum_xz, sum_yz = sum_xz + weight * x * z, sum_yz + weight * y * z
    mean_x, mean_y, mean_z = sum_x / total, sum_y / total, sum_z / total
    xx, xy, yy = sum_xx - sum_x * mean_x, sum_xy - sum_x * mean_y, sum_yy - sum_y * mean_y
    xz, yz = sum_xz - sum_x * mean_z, sum_yz - sum_y * mean_z
    a = (xz * yy - yz * xy) / (2 * (xx * yy - xy * xy))
    b = (yz * xx - xz * xy) / (2 * (xx * yy - xy * xy))
    return Circle(a, b, math.sqrt(mean_z - 2 * a * mean_x - 2 * b * mean_y + a * a + b * b))


@hot
def find_arc(optics: MuonOptics, places: np.ndarray, charge: np.ndarray, lit: np.ndarray) -> tuple[bool, Circle]:
    """Whether the pixels listed in `lit` lie on a circle such as a muon makes, and that circle.

    `places` (2, pixel; deg) and `charge` (p.e.) run over the camera's pixels.
    """
    circle, band = Circle(0.0, 0.0, 0.0), band_of(optics)
    if len(lit) < LEAST_LIT * 2 * math.pi * optics.widest_angle / math.sqrt(optics.pixel_area):
        return False, circle
    circle = _circle_through(places, charge, lit, circle, math.inf)
    circle = _circle_through(places, charge, lit, circle, 2 * band)
    total = on_circle = 0.0
    for pixel in lit:
        total += charge[pixel]
        on_circle += charge[pixel] * (distance_from(circle, places[0, pixel], places[1, pixel]) < band)
    has_a_muons_size = RADII[0] < circle.radius / optics.widest_angle < RADII[1]
    return has_a_muons_size and on_circle >= LEAST_ON_CIRCLE * total, circle


@hot
def start_of_fit(
    optics: MuonOptics, places: np.ndarray, charge: np.ndarray, lit: np.ndarray, circle: Circle
) -> tuple[bool, Ring]:
    """Whether enough of an arc's circle is lit for a fit, and the ring from which that starts."""
    total = toward_x = toward_y = 0.0
    lit_sectors = 0  # a bit for each
    for pixel in lit:
        if distance_from(circle, places[0, pixel], places[1, pixel]) < band_of(optics):
            dx, dy = places[0, pixel] - circle.x, places[1, pixel] - circle.y
            total += charge[pixel]
            toward_x += charge[pixel] * dx / circle.radius
            toward_y += charge[pixel] * dy / circle.radius
            sector = int(SECTORS * (math.atan2(dy, dx) / (2 * math.pi) + 0.5)) % SECTORS
            lit_sectors |= 1 << sector
    n_sectors = 0
    for sector in range(SECTORS):
        n_sectors += (lit_sectors >> sector) & 1
    # The chords are longest toward the impact point, and so the ring is brightest there.
    lean = 1.2 * optics.radius / total
    ring = Ring(circle.x, circle.y, circle.radius, lean * toward_x, lean * toward_y, 0.0, 0.0)
    return n_sectors >= LEAST_SECTORS and circle.radius > LEAST_FITTED_RADIUS * optics.widest_angle, ring
