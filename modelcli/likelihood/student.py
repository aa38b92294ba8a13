"""A pixel term that knows that showers differ from their mean.

ln(s + c) follows Student's t. The pivot c grows with the pedestal's width, so the density is nearly Gaussian, with
the night sky's slight skew, where the pedestal rules, and log-normal in bright pixels. The variance of s is

    V = σp² + (1 + σγ² + a) μ + k μ²

so each pixel's own pedestal adds to the shower's fluctuations as in a convolution. `a` stands for light that comes in
clumps, from single particles, and `k` for the shower's uneven growth. A small network gives a, k, the skew and the
weight of the tails from the pixel's place in the image; none of its inputs depends on the night sky.
"""

import math
from typing import Any

import numpy as np

from modelcli.kernel import clamp, f32, fast_exp, fast_log, hot, inlined
from modelcli.likelihood.network import Network, constant_network
from modelcli.likelihood.poisson import LOG_TWO_PI
from modelcli.templates.block import (
    ACROSS,
    ALONG,
    CHARGE,
    CONSTANT,
    INFORMATION,
    LINEAR,
    LOG_CHARGE,
    MU,
    NOISE,
    PIVOT,
    QUADRATIC,
    ROW,
    SCORE,
    SCRATCH,
    SKEW,
    SLOPE,
    SPREAD,
    TAIL,
    TERM,
)

N_INPUTS, N_HIDDEN, N_OUTPUTS = 6, 12, 4
INPUT, OUTPUT = SCRATCH, SCRATCH + N_INPUTS * ROW
DEPTH_SLOPE = SLOPE + 5 * ROW
PIVOT_WIDTHS = 6.0
PEDESTAL_TAIL = 0.02  # 1/ν of a pixel without light
MAX_TAIL = 0.5


def starting_network() -> Network:
    """The same moderate fluctuations everywhere. The outputs are ln a, ln k, the skew and the tails' logit."""
    return constant_network(N_INPUTS, N_HIDDEN, (math.log(0.5), math.log(0.03), 0.4, -2.0))


def poisson_like_network() -> Network:
    """No fluctuations of the shower, so that V is the paper's."""
    return constant_network(N_INPUTS, N_HIDDEN, (-30.0, -30.0, 0.0, -30.0))


@inlined
def squash(x: Any) -> Any:
    return x / (f32(1) + abs(x))


@hot
def describe_places(block: np.ndarray, count: int, impact: float, energy: float, cos_zenith: float) -> None:
    """Fill the INPUT rows, each bounded and of order one. `impact` and `energy` are the inputs of ranges.py."""
    narrowing, far, bright = f32(1 / (0.3 * cos_zenith)), f32(impact), f32(energy)
    for i in range(count):
        block[INPUT + i] = f32(0.4) * fast_log(clamp(block[MU + i], f32(0), f32(2000)) + f32(0.2)) - f32(0.4)
        block[INPUT + ROW + i] = f32(2) * squash(f32(1.5) * block[DEPTH_SLOPE + i])
        block[INPUT + 2 * ROW + i] = f32(4) * squash(abs(block[ACROSS + i]) * narrowing) - f32(2)
        block[INPUT + 3 * ROW + i] = f32(3) * squash(block[ALONG + i]) - f32(1)
        block[INPUT + 4 * ROW + i] = far
        block[INPUT + 5 * ROW + i] = bright


@hot
def run_network(block: np.ndarray, count: int, network: Network) -> None:
    """From the INPUT rows to the OUTPUT rows. A network with fewer outputs repeats its last."""
    w, v = network
    last = len(v) - 1
    v0, v1, v2, v3 = v[0], v[min(1, last)], v[min(2, last)], v[last]
    a, b, c, d = v0[-1], v1[-1], v2[-1], v3[-1]
    for i in range(count):
        block[OUTPUT + i], block[OUTPUT + ROW + i] = a, b
        block[OUTPUT + 2 * ROW + i], block[OUTPUT + 3 * ROW + i] = c, d
    for h in range(len(w)):
        w0, w1, w2, w3, w4, w5, bias = w[h, 0], w[h, 1], w[h, 2], w[h, 3], w[h, 4], w[h, 5], w[h, 6]
        a, b, c, d = v0[h], v1[h], v2[h], v3[h]
        for i in range(count):
            total = bias + w0 * block[INPUT + i] + w1 * block[INPUT + ROW + i] + w2 * block[INPUT + 2 * ROW + i]
            total += w3 * block[INPUT + 3 * ROW + i] + w4 * block[INPUT + 4 * ROW + i] + w5 * block[INPUT + 5 * ROW + i]
            hidden = squash(total)
            block[OUTPUT + i] += a * hidden
            block[OUTPUT + ROW + i] += b * hidden
            block[OUTPUT + 2 * ROW + i] += c * hidden
            block[OUTPUT + 3 * ROW + i] += d * hidden


@hot
def repeat_first_output(block: np.ndarray, count: int) -> None:
    """Give all pixels the OUTPUT of the first."""
    for row in range(N_OUTPUTS):
        first = block[OUTPUT + row * ROW]
        for i in range(count):
            block[OUTPUT + row * ROW + i] = first


@hot
def transform_charges(block: np.ndarray, count: int) -> None:
    """Set PIVOT and LOG_CHARGE. Charges far below the pedestal count as just above -c."""
    for i in range(count):
        pivot = f32(PIVOT_WIDTHS) * math.sqrt(block[NOISE + i])
        block[PIVOT + i] = pivot
        block[LOG_CHARGE + i] = fast_log(max(block[CHARGE + i] + pivot, f32(0.2) * pivot))


@hot
def shape_density(block: np.ndarray, count: int) -> None:
    """From the network's OUTPUT rows and MU to the shape of each pixel's density."""
    for i in range(count):
        mu = block[MU + i]
        linear, quadratic = f32(1) + block[SPREAD + i] + fast_exp(block[OUTPUT + i]), fast_exp(block[OUTPUT + ROW + i])
        signal = mu * (linear + quadratic * mu)
        heaviest = f32(MAX_TAIL) / (f32(1) + fast_exp(-block[OUTPUT + 3 * ROW + i]))
        tail = f32(PEDESTAL_TAIL) + heaviest * signal / (signal + block[NOISE + i])
        block[LINEAR + i], block[QUADRATIC + i], block[TAIL + i] = linear, quadratic, tail
        block[SKEW + i] = block[OUTPUT + 2 * ROW + i]
        # The normalisation of Student's t as a series in 1/ν, and the Jacobian of the logarithm.
        block[CONSTANT + i] = (
            f32(LOG_TWO_PI) + tail * (f32(0.5) - tail * tail / f32(12)) + f32(2) * block[LOG_CHARGE + i]
        )


@hot
def shower_terms(block: np.ndarray, count: int) -> None:
    """Fill TERM, SCORE and INFORMATION."""
    for i in range(count):
        mu, linear, quadratic = block[MU + i], block[LINEAR + i], block[QUADRATIC + i]
        skew, tail = block[SKEW + i], block[TAIL + i]
        shifted, variance = mu + block[PIVOT + i], block[NOISE + i] + mu * (linear + quadratic * mu)
        inverse_shifted, inverse_variance = f32(1) / shifted, f32(1) / variance
        # The squared scale q of ln(s + c), and the derivatives of ln q and of the location by ln μ.
        q, inverse_q = variance * inverse_shifted * inverse_shifted, shifted * shifted * inverse_variance
        q_slope = mu * ((linear + f32(2) * quadratic * mu) * inverse_variance - f32(2) * inverse_shifted)
        location_slope = mu * inverse_shifted - skew * q * q_slope
        residual = block[LOG_CHARGE + i] - fast_log(shifted) + skew * q
        z2 = residual * residual * inverse_q
        stretch = f32(1) + tail * z2
        weight = (f32(1) + tail) / stretch
        block[TERM + i] = (f32(1) + f32(1) / tail) * fast_log(stretch) + fast_log(q) + block[CONSTANT + i]
        block[SCORE + i] = f32(0.5) * q_slope * (f32(1) - weight * z2) - weight * residual * inverse_q * location_slope
        on_location = (f32(1) + tail) * location_slope * location_slope * inverse_q
        block[INFORMATION + i] = (on_location + f32(0.5) * q_slope * q_slope) / (f32(1) + f32(3) * tail)


@inlined
def skew_shift(skew: Any) -> Any:
    """What a skew adds to the mean deviation of a pixel that holds only its pedestal, under any sky."""
    return skew * (skew + f32(1)) / f32(PIVOT_WIDTHS**2)


@hot
def shower_expectations(block: np.ndarray, count: int, mean: np.ndarray, variance: np.ndarray) -> None:
    """The term's mean and variance under its own density, to second order in 1/ν."""
    for i in range(count):
        mu, tail = block[MU + i], block[TAIL + i]
        shifted = mu + block[PIVOT + i]
        total = block[NOISE + i] + mu * (block[LINEAR + i] + block[QUADRATIC + i] * mu)
        q = total / (shifted * shifted)
        fixed = block[CONSTANT + i] - f32(2) * (block[LOG_CHARGE + i] + block[SKEW + i] * q)
        mean[i] = fast_log(total) + fixed + f32(1) + tail * (f32(1.5) + f32(0.5) * tail)
        variance[i] = f32(2) + tail * (f32(6) + f32(6) * tail) + f32(4) * q * (f32(1) + f32(2) * tail)
