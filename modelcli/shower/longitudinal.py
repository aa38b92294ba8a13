"""How many charged particles a shower holds at each depth (paper, 1.1).

`t` is the depth past the first interaction in radiation lengths, and must be positive.
"""

import numpy as np

from modelcli.shower.coefficients import Coefficients

RADIATION_LENGTH = 36.7  # g/cm²
CRITICAL_ENERGY = 83e-6  # TeV


def _age(t: np.ndarray, b: np.ndarray | float, c: np.ndarray | float) -> np.ndarray:
    """The shower's age, eq. 2."""
    return b / (1 + c * (b - 1) / t)


def shower_age(t: np.ndarray, energy: float, k: Coefficients) -> np.ndarray:
    """0 at the first interaction and 1 at the maximum, for a gamma ray of `energy` TeV."""
    y = float(np.log(energy / CRITICAL_ENERGY))
    return _age(t, k.age[0], max(k.age[1] * y + k.age[2], 0.5))


def particles_above(t: np.ndarray, threshold_mev: np.ndarray, energy: float, k: Coefficients) -> np.ndarray:
    """N(≥E) of eqs. 1 and 5, shaped (t, threshold), for ascending thresholds."""
    y, log_e, t = np.log(energy / CRITICAL_ENERGY), np.log(threshold_mev), t[:, None]
    a = k.count_a[0] + k.count_a[1] * y + k.count_a[2] * np.abs(log_e - 6) ** 1.5
    b = k.count_b[0] + k.count_b[1] * log_e
    c = k.count_c[0] * y + k.count_c[1] + k.count_c[2] * log_e - (k.count_c[3] + k.count_c[4] * y) * log_e**2
    # As printed, c turns negative at high thresholds, and the count can rise with the threshold.
    age = _age(t, b, np.maximum(c, 0.01))
    count = a / np.sqrt(y) * np.exp(t * (1 - b / (b - 1) * np.log(age))) + (2 - a / np.sqrt(y)) * np.exp(-t)
    return np.minimum.accumulate(count, axis=1)
