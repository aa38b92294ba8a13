"""Weighted, quasi-random particles of the mean shower: the outer five integrals of the paper's section 2.1.

Every cell of the grid uses the same points, so that what noise there is changes smoothly from cell to cell.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from modelcli.shower.angular import cosine_to_axis, magnetic_widening, mean_reduced_angle, rescaled_angle
from modelcli.shower.coefficients import Coefficients
from modelcli.shower.lateral import offset_moments, reduced_offset
from modelcli.shower.longitudinal import RADIATION_LENGTH, particles_above, shower_age
from modelcli.shower.sampling import quantiles
from modelcli.templates.air import Air

ELECTRON_MASS = 0.511  # MeV
BAND_EDGES = np.geomspace(20.0, 1e5, 49)  # MeV; the last band also holds all particles above it
MIN_COSINE = 0.8  # particles at wider angles send no light into a camera
MAX_AGE = 1.7  # the lateral formulas diverge in showers older than those they were fitted to
DEPTH_TEMPER = 0.6  # depths are drawn by this power of their light, so that an image's faint ends are sampled too
N_QUANTILES = 1 << 14


class Points(NamedTuple):
    """What is drawn once for all cells."""

    depth_quantile: np.ndarray  # index below N_QUANTILES
    band: np.ndarray
    energy_mev: np.ndarray
    u: np.ndarray
    x_reduced: np.ndarray
    y_reduced: np.ndarray
    weight: np.ndarray
    ring_phase: np.ndarray  # (2, n): cosine and sine of the first photon's azimuth about the particle
    blur: np.ndarray  # (2, n): unit normal deviates, for the optical PSF


class Particles(NamedTuple):
    """Particles that all fly toward +x; the shower's symmetry stands in for their azimuth. All float32."""

    distance: np.ndarray  # m along the axis
    x: np.ndarray  # m
    y: np.ndarray
    slope: np.ndarray  # tan θ
    cherenkov_angle: np.ndarray  # rad
    delay: np.ndarray  # m of light path: the particle's lag and the air's refraction
    light: np.ndarray  # p.e., if all fell on the mirror


def _favour_tails(uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities crowded toward 0 and 1, and their weights: the tails make an image's halo."""
    return uniform**2 * (3 - 2 * uniform), 6 * uniform * (1 - uniform)


def draw_points(count: int, k: Coefficients) -> Points:
    """The first `count` points of a scrambled Sobol sequence. Any leading part is an even sample too."""
    sobol = qmc.Sobol(8, seed=2009).random_base2(int(np.ceil(np.log2(count))))[:count].T.clip(1e-9, 1 - 1e-9)
    chance = (1 + BAND_EDGES[:-1] / 300) ** -0.7
    chance /= chance.sum()
    position = np.interp(sobol[1], np.concatenate([[0], np.cumsum(chance)]), np.arange(len(BAND_EDGES)))
    band = position.astype(int).clip(max=len(chance) - 1)
    energy = BAND_EDGES[0] * (BAND_EDGES[1] / BAND_EDGES[0]) ** position
    (p_x, weight_x), (p_y, weight_y) = _favour_tails(sobol[3]), _favour_tails(sobol[4])
    return Points(
        depth_quantile=(sobol[0] * N_QUANTILES).astype(int),
        band=band,
        energy_mev=energy.astype(np.float32),
        u=rescaled_angle(sobol[2], energy, k).astype(np.float32),
        x_reduced=reduced_offset(p_x, k.shape_x).astype(np.float32),
        y_reduced=reduced_offset(p_y, k.shape_y).astype(np.float32),
        weight=(weight_x * weight_y / chance[band] / count).astype(np.float32),
        ring_phase=np.array([np.cos(2 * np.pi * sobol[5]), np.sin(2 * np.pi * sobol[5])], np.float32),
        blur=ndtri(sobol[6:8]).astype(np.float32),
    )


def _cherenkov_angle_squared(refractivity: np.ndarray, energy_mev: np.ndarray) -> np.ndarray:
    return np.maximum(2 * refractivity - (ELECTRON_MASS / energy_mev) ** 2, 0)


def shower_particles(points: Points, air: Air, energy: float, first_depth: float, k: Coefficients) -> Particles:
    """Place the points in the mean shower of a gamma ray of `energy` TeV."""
    t = np.linspace(0.01, max(air.depth[-1] - first_depth, 0.02), 256)
    in_band = -np.diff(particles_above(t, BAND_EDGES[:-1], energy, k), axis=1, append=0.0)
    refractivity, light = (np.interp(t + first_depth, air.depth, profile) for profile in (air.refractivity, air.light))
    brightness = light * (in_band * _cherenkov_angle_squared(refractivity[:, None], BAND_EDGES[1:])).sum(axis=1)
    chance = brightness**DEPTH_TEMPER + 1e-30
    drawn = quantiles(t, chance, (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES)

    def at_points(values: np.ndarray) -> np.ndarray:
        return values.astype(np.float32)[points.depth_quantile]

    def along(profile: np.ndarray) -> np.ndarray:
        return at_points(np.interp(drawn + first_depth, air.depth, profile))

    row = np.rint((drawn - t[0]) / (t[1] - t[0])).astype(int)
    per_draw = (in_band * (light * np.trapezoid(chance, t) / chance)[:, None]).astype(np.float32)
    count = per_draw.ravel()[row[points.depth_quantile] * per_draw.shape[1] + points.band] * points.weight

    age = at_points(np.minimum(shower_age(drawn, energy, k), MAX_AGE))
    w = points.u * mean_reduced_angle(points.energy_mev, age, k)
    widening = magnetic_widening(along(air.bending), points.energy_mev, k)
    cosine = cosine_to_axis(w * widening, points.energy_mev)
    forward = cosine > MIN_COSINE
    cosine = np.maximum(cosine, np.float32(MIN_COSINE))
    mean_x, sigma_x, sigma_y = offset_moments(w * widening ** k.magnetic_offset[0], age, points.energy_mev, k)
    x, y, metres = mean_x + sigma_x * points.x_reduced, sigma_y * points.y_reduced, along(air.metres_per_gram)
    angle_squared = _cherenkov_angle_squared(along(air.refractivity), points.energy_mev)
    return Particles(
        distance=along(air.distance),
        x=x * metres,
        y=y * metres,
        slope=np.sqrt(1 - cosine**2) / cosine,
        cherenkov_angle=np.sqrt(angle_squared),
        delay=along(air.extra_path) + k.lag[0] * (x**2 + y**2) / (2 * RADIATION_LENGTH) * metres,
        light=count * angle_squared * forward / cosine,
    )
