"""A pixel that zero suppression dropped says only that it was too faint to be kept."""

import math

import numpy as np

from modelcli.kernel import f32, fast_exp, fast_log, hot
from modelcli.templates.block import CHARGE, DROPPED, INFORMATION, LINEAR, MU, NOISE, PIXEL, QUADRATIC, SCORE, TERM

KEPT_FROM = 4.0  # pedestal widths; about where a cleaning would have kept the pixel
LOGISTIC = 1.7  # the logistic function of this times z is the normal distribution's integral to within 0.01


@hot
def censor_dropped(block: np.ndarray, count: int) -> None:
    """Give dropped pixels the term -2 ln P(s < limit)."""
    for i in range(count):
        mu, limit = block[MU + i], f32(KEPT_FROM) * math.sqrt(block[NOISE + i])
        steepness = f32(LOGISTIC) / math.sqrt(
            block[NOISE + i] + limit * (block[LINEAR + i] + block[QUADRATIC + i] * limit)
        )
        # Far above the limit the term grows as ln μ, so that one pixel cannot take the fit over.
        log_mu = fast_log(mu / limit + f32(1))
        odds = fast_exp(f32(2) * steepness * limit * (log_mu - f32(math.log(2))))
        slope, above = f32(2) * steepness * limit * mu / (mu + limit), odds / (f32(1) + odds)
        if block[DROPPED + i] > 0:
            block[TERM + i], block[SCORE + i] = f32(2) * fast_log(f32(1) + odds), above * slope
            block[INFORMATION + i] = slope * slope * above * (f32(1) - above)


@hot
def impute_dropped(block: np.ndarray, count: int, seed: int) -> None:
    """Give dropped pixels a charge that they might have had, so that the goodness keeps its distribution.

    Light that the model lacks is lost with the pixel, so a hadron's goodness is a little too kind. The draw depends
    only on `seed` and the pixel.
    """
    for i in range(count):
        if block[DROPPED + i] > 0:
            bits = (np.uint64(seed) + np.uint64(block[PIXEL + i])) * np.uint64(0x9E3779B97F4A7C15)
            for multiplier in (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)):
                bits = (bits ^ (bits >> np.uint64(29))) * multiplier
            first, second = (
                ((bits >> np.uint64(40)) + 0.5) / 2**24,
                ((bits >> np.uint64(16)) & np.uint64(2**24 - 1)) / 2**24,
            )
            normal = math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)
            limit = KEPT_FROM * math.sqrt(block[NOISE + i])
            mu = min(block[MU + i], 0.7 * limit)
            # Night-sky pulses skew the pedestal, as in the learned density.
            draw = (normal + 0.06 * (normal * normal - 1)) * math.sqrt(block[NOISE + i] + mu * block[LINEAR + i])
            block[CHARGE + i] = mu + draw
