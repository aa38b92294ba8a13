"""A saturated pixel says only that its charge was at least the limit."""

import math

import numpy as np

from modelcli.kernel import hot
from modelcli.templates.block import CHARGE, INFORMATION, LINEAR, MU, NOISE, QUADRATIC, SCORE, TERM


@hot
def censor(block: np.ndarray, count: int, limit: float) -> None:
    """Give saturated pixels the term -2 ln P(s ≥ limit), with ln s normal about ln μ."""
    for i in range(count):
        if block[CHARGE + i] < limit:
            continue
        width = math.sqrt((block[NOISE + i] / limit + block[LINEAR + i]) / limit + block[QUADRATIC + i])
        z = math.log(block[MU + i] / limit + 1e-9) / width
        if z > -3:
            chance = 0.5 * math.erfc(-z / math.sqrt(2))
            term, hazard = -2 * math.log(chance), math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) / chance
            curvature = hazard * (hazard + z)
        else:  # carried on as a logarithm, so that one hot pixel cannot take the fit over
            term, hazard = 13.2155 + 19.6986 * math.log(-z / 3), 9.8493 / -z
            curvature = hazard / -z
        block[TERM + i], block[SCORE + i], block[INFORMATION + i] = term, -hazard / width, curvature / width**2
