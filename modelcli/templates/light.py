"""From particles to images on 0.01° pixels: the Cherenkov ring, the optical PSF and the gate (paper, 2.1).

The shower is symmetric about its axis, so a photon that lands at radius r belongs to the image of impact r, turned
by the azimuth of its landing point. One sample of photons thus fills every impact distance at once.
"""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import clamp, f32, kernel
from modelcli.templates.gate import N_TIMES, TIME_STEP
from modelcli.templates.particles import Particles, Points

PIXEL = 0.01  # deg
PHOTONS_PER_PARTICLE = 16
LIGHT_SPEED = 0.299792458  # m/ns
TIMING_SHARE = 8  # one particle in so many is enough to find when the gate opens
BUNCH = 128  # particles
RADIUS_STEP = 0.25  # m


class Rings(NamedTuple):
    """The rings of ground that stand for each impact distance, and the window of each one's image."""

    impact: np.ndarray  # m
    share: np.ndarray  # the mirror's area over the ring's
    at_radius: np.ndarray  # the ring at each RADIUS_STEP from the axis; -1 for none, as in the last
    first_along: np.ndarray  # deg from the source toward the core, where each image begins


def rings_around(impact: np.ndarray, inner: np.ndarray, outer: np.ndarray, area: float, start: np.ndarray) -> Rings:
    """Rings from `inner` to `outer` metres, which must not overlap, for a mirror of `area` m²."""
    inner, outer = np.rint(inner / RADIUS_STEP).astype(int), np.rint(outer / RADIUS_STEP).astype(int)
    index = np.full(outer[-1] + 1, -1, np.int32)
    for ring, (low, high) in enumerate(zip(inner, outer, strict=True)):
        index[low:high] = ring
    share = area / (np.pi * RADIUS_STEP**2 * np.maximum(outer**2 - inner**2, 1))
    return Rings(impact.astype(np.float32), share.astype(np.float32), index, start.astype(np.float32))


@kernel
def _collect(
    particles: Particles,
    points: Points,
    count: int,
    rings: Rings,
    psf: float,
    acceptance: np.ndarray,
    arrivals: np.ndarray,
    images: np.ndarray,
) -> None:
    """Add the photons of the first `count` particles to `arrivals`, and those that the gate accepts to `images`."""
    turn = 2 * math.pi / PHOTONS_PER_PARTICLE * np.arange(PHOTONS_PER_PARTICLE)
    cos_turn, sin_turn = np.cos(turn).astype(np.float32), np.sin(turn).astype(np.float32)
    toward, aside, step = np.empty_like(cos_turn), np.empty_like(cos_turn), np.empty(len(turn), np.uint32)
    (n_along, n_across, n_rings), flat, at_radius = images.shape, images.ravel(), rings.at_radius
    impact, share, first_along, last_step = rings.impact, rings.share, rings.first_along, f32(len(at_radius) - 1)
    places, weights = np.zeros(BUNCH * len(turn), np.uint64), np.zeros(BUNCH * len(turn), np.float32)
    for bunch in range(0, count, BUNCH):
        found = 0
        for i in range(bunch, min(bunch + BUNCH, count)):
            light = particles.light[i] / f32(PHOTONS_PER_PARTICLE)
            if not light > 0:
                continue
            distance, x, y, delay = particles.distance[i], particles.x[i], particles.y[i], particles.delay[i]
            centre, ring_radius = x + distance * particles.slope[i], distance * particles.cherenkov_angle[i]
            first_x, first_y = ring_radius * points.ring_phase[0, i], ring_radius * points.ring_phase[1, i]
            for j in range(len(cos_turn)):
                land_x = centre + first_x * cos_turn[j] - first_y * sin_turn[j]
                land_y = y + first_x * sin_turn[j] + first_y * cos_turn[j]
                radius = math.sqrt(land_x * land_x + land_y * land_y + f32(1e-6))
                toward[j], aside[j] = (x * land_x + y * land_y) / radius, (y * land_x - x * land_y) / radius
                step[j] = np.int32(clamp(radius * f32(1 / RADIUS_STEP), f32(0), last_step))
            degrees, half_inverse = f32(180 / math.pi) / distance, f32(0.5) / distance
            blur_along, blur_across = f32(psf) * points.blur[0, i], f32(psf) * points.blur[1, i]
            for j in range(len(cos_turn)):
                if at_radius[step[j]] < 0:
                    continue
                # The photon goes from its own particle to the ring's very impact, so the ring's width blurs nothing.
                ring = np.uint32(at_radius[step[j]])
                offset = impact[ring] - toward[j]
                along = (offset * degrees + blur_along - first_along[ring]) * f32(1 / PIXEL)
                across = abs(aside[j] * degrees + blur_across) * f32(1 / PIXEL)
                if (along >= 0) & (along < f32(n_along)) & (across < f32(n_across)):
                    path = delay + (offset * offset + aside[j] * aside[j]) * half_inverse
                    time = np.uint32(clamp(path * f32(1 / (LIGHT_SPEED * TIME_STEP)), f32(0), f32(N_TIMES - 1)))
                    arrivals[ring, time] += light * share[ring]
                    places[found] = (int(along) * n_across + int(across)) * n_rings + ring
                    weights[found] = light * share[ring] * acceptance[ring, time]
                    found += 1
        # The images fill no cache. In a loop of their own, many of these accesses wait for memory at once.
        for j in range(found):
            flat[places[j]] += weights[j]


def arrival_times(particles: Particles, points: Points, rings: Rings, images: np.ndarray) -> np.ndarray:
    """The light by ring and arrival time, in p.e. `images` gives the window, and is unchanged."""
    arrivals, count = np.zeros((len(rings.impact), N_TIMES), np.float32), max(len(points.u) // TIMING_SHARE, 1)
    _collect(particles, points, count, rings, 0.0, np.zeros_like(arrivals), arrivals, images)
    return arrivals * (len(points.u) / count)


def add_light(
    particles: Particles, points: Points, rings: Rings, psf: float, acceptance: np.ndarray, images: np.ndarray
) -> None:
    """Add p.e. to `images` (along, across, ring), whose two sides are folded together. `psf` is a radial RMS."""
    _collect(particles, points, len(points.u), rings, psf / 2**0.5, acceptance, np.zeros_like(acceptance), images)
