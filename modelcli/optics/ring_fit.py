"""Fit a muon's ring with the paper's pixel likelihood (3.2), by Levenberg-Marquardt with the Fisher information."""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import hot, inlined, kernel
from modelcli.likelihood.peak_finding import faded
from modelcli.likelihood.poisson import PoissonTables, look_up
from modelcli.likelihood.suppression import LOGISTIC
from modelcli.optics.muon_light import N_SCRATCH, MuonOptics, Ring, ring_light
from modelcli.reco.fit.elimination import copy_row, eliminate

N_PARAMETERS = len(Ring._fields)
_BROADENING, _LOG_MIRROR = Ring._fields.index("broadening"), Ring._fields.index("log_mirror")
MAX_ITERATIONS = 25
TOLERANCE = 0.1  # the fit has converged when a step is expected to gain less than this in -2 ln L
NARROWEST = -0.8  # the least broadening, over the variance of the pixel and the PSF
_DIFFERENCE = 0.01  # of each parameter's unit, for the derivatives


class RingPixels(NamedTuple):
    """The working pixels on and beside a ring."""

    places: np.ndarray  # (2, pixel), deg
    charge: np.ndarray  # p.e., less the pedestal's offset
    noise: np.ndarray  # σp²
    spread: np.ndarray  # σγ²
    peak_offset: float  # p.e., as in `peak_finding`; 0 if the pedestal's offset is not the peak finder's
    cos_zenith: float  # of the pointing
    is_dropped: np.ndarray  # bool: by the reduction of the image's volume
    dropped_below: float  # p.e., the charge that a dropped pixel did not reach


class RingFit(NamedTuple):
    ring: Ring
    errors: Ring
    converged: bool
    goodness: float  # the pixels' -2 ln L less its expectation, in standard deviations (paper, 3.3)


@hot
def expected_charge(
    optics: MuonOptics, ring: Ring, pixels: RingPixels, scratch: np.ndarray, charge: np.ndarray
) -> None:
    """Fill `charge` with what the pixels should show above their pedestal's offset."""
    ring_light(optics, ring, pixels.cos_zenith, pixels.places, scratch, charge)
    if pixels.peak_offset > 0:
        for i in range(len(charge)):
            charge[i] = faded(charge[i], pixels.peak_offset)


@inlined
def _as_ring(values: np.ndarray) -> Ring:
    return Ring(values[0], values[1], values[2], values[3], values[4], values[5], values[6])


@inlined
def _stayed_below(limit: float, expected: float, width: float) -> tuple[float, float, float]:
    """As `look_up`, for a charge of which only a limit is known, with the logistic for the normal integral."""
    steepness = LOGISTIC / width
    odds = math.exp(min(steepness * (expected - limit), 50.0))
    above, slope = odds / (1 + odds), steepness * expected
    return 2 * math.log1p(odds), above * slope, slope**2 * above * (1 - above)


@hot
def _compare(tables: PoissonTables, pixels: RingPixels, expected: np.ndarray, terms: np.ndarray) -> tuple[float, float]:
    """-2 ln L and the goodness. `terms` (2, pixel) gets half its derivative by each ln μ, and the information on it."""
    total = total_mean = total_variance = 0.0
    for i in range(len(expected)):
        if pixels.is_dropped[i]:
            width = math.sqrt(pixels.noise[i] + pixels.dropped_below * (1 + pixels.spread[i]))
            term, score, information = _stayed_below(pixels.dropped_below, expected[i], width)
            mean, variance = term, 0.0
        else:
            term, score, information, mean, variance = look_up(
                tables, pixels.charge[i], expected[i], pixels.noise[i], pixels.spread[i]
            )
        terms[0, i], terms[1, i] = score, information
        total, total_mean, total_variance = total + term, total_mean + mean, total_variance + variance
    return total, (total - total_mean) / math.sqrt(total_variance)


@hot
def _normal_equations(slopes: np.ndarray, terms: np.ndarray, system: np.ndarray) -> None:
    """Fill `system` with the information matrix, and in its last column half the gradient of -2 ln L.

    `slopes` (parameter, pixel) holds the derivatives of ln μ.
    """
    for j in range(N_PARAMETERS):
        for k in range(j + 1):
            information = 0.0
            for i in range(slopes.shape[1]):
                information += terms[1, i] * slopes[j, i] * slopes[k, i]
            system[j, k] = system[k, j] = information
        gradient = 0.0
        for i in range(slopes.shape[1]):
            gradient += terms[0, i] * slopes[j, i]
        system[j, N_PARAMETERS] = gradient


@kernel
def fit_ring(optics: MuonOptics, tables: PoissonTables, pixels: RingPixels, start: Ring) -> RingFit:
    width = math.sqrt(optics.variance)
    # The longest step in each parameter, which is also its unit in the normal equations.
    units = np.array([width, width, width, optics.radius / 4, optics.radius / 4, 2 * optics.variance, 0.3])
    n_pixels = len(pixels.charge)
    expected, slopes = np.empty(n_pixels), np.empty((N_PARAMETERS, n_pixels))
    scratch, terms = np.empty((N_SCRATCH, n_pixels)), np.empty((2, n_pixels))
    system, solved = np.empty((N_PARAMETERS, N_PARAMETERS + 1)), np.empty((N_PARAMETERS, 2 * N_PARAMETERS + 1))
    now, trial = np.array(start), np.empty(N_PARAMETERS)

    now[_BROADENING] = optics.variance
    expected_charge(optics, _as_ring(now), pixels, scratch, expected)
    now[_LOG_MIRROR] = math.log(max(pixels.charge.sum() / expected.sum(), 0.05))
    expected_charge(optics, _as_ring(now), pixels, scratch, expected)
    value, goodness = _compare(tables, pixels, expected, terms)
    damping, has_moved, converged = 0.0, True, False
    for _ in range(MAX_ITERATIONS):
        if has_moved:
            for j in range(N_PARAMETERS):
                copy_row(now, trial)
                trial[j] += _DIFFERENCE * units[j]
                expected_charge(optics, _as_ring(trial), pixels, scratch, slopes[j])
                for i in range(n_pixels):
                    slopes[j, i] = (slopes[j, i] - expected[i]) / (_DIFFERENCE * (expected[i] + 1e-6))
            _normal_equations(slopes, terms, system)
        if _solve(system, damping, solved) < TOLERANCE:
            converged = True
            break
        longest = 1.0
        for j in range(N_PARAMETERS):
            longest = max(longest, abs(solved[j, N_PARAMETERS]))
        for j in range(N_PARAMETERS):
            trial[j] = now[j] - units[j] * solved[j, N_PARAMETERS] / longest
        trial[_BROADENING] = max(trial[_BROADENING], NARROWEST * optics.variance)
        expected_charge(optics, _as_ring(trial), pixels, scratch, expected)
        trial_value, trial_goodness = _compare(tables, pixels, expected, terms)
        has_moved = trial_value < value
        if has_moved:
            value, goodness = trial_value, trial_goodness
            copy_row(trial, now)
        damping = damping / 8 if has_moved else max(8 * damping, 0.3)

    _solve(system, 0.0, solved)
    errors = np.empty(N_PARAMETERS)
    for j in range(N_PARAMETERS):
        errors[j] = units[j] * math.sqrt(solved[j, N_PARAMETERS + 1 + j])
    return RingFit(_as_ring(now), _as_ring(errors), converged, goodness)


@hot
def _solve(system: np.ndarray, damping: float, solved: np.ndarray) -> float:
    """`solved` gets the step in column N_PARAMETERS, and the inverse matrix after it. Gives the gain it promises."""
    for j in range(N_PARAMETERS):
        for k in range(solved.shape[1]):
            solved[j, k] = system[j, k] if k <= N_PARAMETERS else 1.0 * (k == N_PARAMETERS + 1 + j)
        solved[j, j] = system[j, j] * (1 + damping) + 1e-6
    return eliminate(solved, N_PARAMETERS)
