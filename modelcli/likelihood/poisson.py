"""The paper's pixel term, -2 ln P with P the Poisson ⊗ Gauss density of eq. 21, and its tables.

Tables run over σγ, σp, μ and z = (s - μ) / √V, with V = σp² + μ(1 + σγ²). They hold each quantity relative to
its Gaussian limit, so they are flat where most pixels lie, and interpolate linearly with little error.
"""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import clamp, hot, inlined, kernel
from modelcli.templates.block import CHARGE, INFORMATION, MU, NOISE, SCORE, SPREAD, TERM

MU_FLOOR = 1e-3  # p.e. added to every pixel, so that no charge is impossible
LOG_TWO_PI = math.log(2 * math.pi)

# Each axis as (first node, step, count).
SIGMA_GAMMA_AXIS = (0.1, 0.1, 7)
LOG_SIGMA_P_AXIS = (math.log(0.15), 0.25, 25)
LOG_MU_AXIS = (math.log(MU_FLOOR), 0.25, 66)
CHARGE_AXIS = (-4.5, 0.1, 126)  # asinh(z / Z_SCALE)
Z_SCALE = 1.5
RATIO_OFFSET = 4.0
_NODES = (SIGMA_GAMMA_AXIS[2], LOG_SIGMA_P_AXIS[2], LOG_MU_AXIS[2])
TABLE_SHAPES = ((*_NODES, CHARGE_AXIS[2], 2), (*_NODES, 3))


class PoissonTables(NamedTuple):
    """float32, with the axes σγ, σp and μ first."""

    # (..., charge, 2): ln[(term - ln 2πV + RATIO_OFFSET) / (z² + RATIO_OFFSET)], and ln(⟨n⟩ / μ). With ⟨n⟩ the mean
    # count given the charge, the term's derivative by ln μ is 2(μ - ⟨n⟩).
    term: np.ndarray
    # (..., 3): the term's mean less 1 + ln 2πV, its variance, and half its mean second derivative by ln μ, over μ²/V.
    moments: np.ndarray


@kernel
def _log_summand(n: int, charge: float, mu: float, noise: float, spread: float) -> float:
    variance = noise + n * spread
    gauss = (charge - n) ** 2 / variance + math.log(variance) + LOG_TWO_PI
    return n * math.log(mu) - mu - math.lgamma(n + 1.0) - 0.5 * gauss


@kernel
def summed_term(charge: float, mu: float, noise: float, spread: float) -> tuple[float, float]:
    """-2 ln P and ⟨n⟩, summed outward from the largest summand."""
    low, high = 0, int(2 * (abs(charge) + mu)) + 20
    while high - low > 1:
        middle = (low + high) // 2
        if _log_summand(middle + 1, charge, mu, noise, spread) > _log_summand(middle, charge, mu, noise, spread):
            low = middle
        else:
            high = middle
    peak = max(_log_summand(high, charge, mu, noise, spread), _log_summand(0, charge, mu, noise, spread))
    stride = 1 + int(0.5 * math.sqrt(high * spread / (1 + spread)))  # half the summands' width loses nothing
    total = count = 0.0
    for direction in (stride, -stride):
        n = high if direction > 0 else high - stride
        while n >= 0:
            value = math.exp(_log_summand(n, charge, mu, noise, spread) - peak)
            total += value
            count += n * value
            if value < 1e-10 and n > 2:
                break
            n += direction
    return -2 * (peak + math.log(total * stride)), count / total


@kernel
def _fill(term: np.ndarray, moments: np.ndarray) -> None:
    for i, j, k in np.ndindex(term.shape[:3]):
        spread = (SIGMA_GAMMA_AXIS[0] + i * SIGMA_GAMMA_AXIS[1]) ** 2
        noise = math.exp(2 * (LOG_SIGMA_P_AXIS[0] + j * LOG_SIGMA_P_AXIS[1]))
        mu = math.exp(LOG_MU_AXIS[0] + k * LOG_MU_AXIS[1])
        variance = noise + mu * (1 + spread)
        gaussian = LOG_TWO_PI + math.log(variance)
        norm = mean = square = information = 0.0
        for m in range(term.shape[3]):
            node = CHARGE_AXIS[0] + m * CHARGE_AXIS[1]
            z = Z_SCALE * math.sinh(node)
            value, count = summed_term(mu + z * math.sqrt(variance), mu, noise, spread)
            term[i, j, k, m, 0] = math.log((value - gaussian + RATIO_OFFSET) / (z * z + RATIO_OFFSET))
            term[i, j, k, m, 1] = math.log(max(count / mu, 1e-9))
            weight = math.exp(-0.5 * value) * math.cosh(node)
            norm += weight
            mean += weight * (value - gaussian)
            square += weight * (value - gaussian) ** 2
            information += weight * (count - mu) ** 2
        moments[i, j, k, 0] = mean / norm - 1
        moments[i, j, k, 1] = square / norm - (mean / norm) ** 2
        moments[i, j, k, 2] = information / norm * variance / mu**2


def poisson_tables() -> PoissonTables:
    """Do the sums over n, once, for every node."""
    tables = PoissonTables(*(np.empty(shape, np.float32) for shape in TABLE_SHAPES))
    _fill(*tables)
    return tables


@inlined
def locate(value: float, axis: tuple[float, float, int]) -> tuple[int, float]:
    """The node below `value`, and the way on to the next. Values past the ends are held there."""
    position = clamp((value - axis[0]) / axis[1], 0.0, axis[2] - 1.000001)
    return int(position), position - int(position)


@hot
def look_up(
    tables: PoissonTables, charge: float, mu: float, noise: float, spread: float
) -> tuple[float, float, float, float, float]:
    """The term, half its derivative by ln μ, the information on ln μ, and the term's mean and variance."""
    total = mu + MU_FLOOR
    variance = noise + total * (1 + spread)
    z = (charge - total) / math.sqrt(variance)
    i, by_i = locate(math.sqrt(spread), SIGMA_GAMMA_AXIS)
    j, by_j = locate(0.5 * math.log(noise), LOG_SIGMA_P_AXIS)
    k, by_k = locate(math.log(total), LOG_MU_AXIS)
    m, by_m = locate(math.asinh(z / Z_SCALE), CHARGE_AXIS)
    term, moments = tables
    ratio = count = mean = scatter = information = 0.0
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        weight = (by_i if a else 1 - by_i) * (by_j if b else 1 - by_j) * (by_k if c else 1 - by_k)
        a, b, c = a + i, b + j, c + k
        ratio += weight * (term[a, b, c, m, 0] * (1 - by_m) + term[a, b, c, m + 1, 0] * by_m)
        count += weight * (term[a, b, c, m, 1] * (1 - by_m) + term[a, b, c, m + 1, 1] * by_m)
        mean += weight * moments[a, b, c, 0]
        scatter += weight * moments[a, b, c, 1]
        information += weight * moments[a, b, c, 2]
    gaussian = LOG_TWO_PI + math.log(variance)
    value = math.exp(ratio) * (z * z + RATIO_OFFSET) - RATIO_OFFSET + gaussian
    return value, -mu * math.expm1(count), information * mu * mu / variance, mean + 1 + gaussian, scatter


@hot
def poisson_terms(block: np.ndarray, count: int, tables: PoissonTables) -> None:
    """Fill TERM, SCORE and INFORMATION."""
    for i in range(count):
        found = look_up(tables, block[CHARGE + i], block[MU + i], block[NOISE + i], block[SPREAD + i])
        block[TERM + i], block[SCORE + i], block[INFORMATION + i] = found[:3]


@hot
def poisson_expectations(
    block: np.ndarray, count: int, tables: PoissonTables, mean: np.ndarray, variance: np.ndarray
) -> None:
    """The term's mean and variance (paper, 3.3)."""
    for i in range(count):
        found = look_up(tables, block[CHARGE + i], block[MU + i], block[NOISE + i], block[SPREAD + i])
        mean[i], variance[i] = found[3:]
