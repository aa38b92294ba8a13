"""The offsets of charged particles from the shower's axis (paper, 1.3), in g/cm².

X lies along the particle's direction, projected across the axis, and Y is perpendicular to it.
The paper's "log" is the natural logarithm, and its log E² means (ln E)².
"""

import numpy as np

from modelcli.shower.angular import SCATTERING_ENERGY
from modelcli.shower.coefficients import Coefficients, Numbers
from modelcli.shower.sampling import quantiles


def _by_age_and_energy(log_s: np.ndarray, log_e: np.ndarray, p: Numbers) -> np.ndarray:
    """The last two lines of eqs. 13, 14 and 16, which share a form."""
    by_age = (1 + p[0] * np.exp(p[1] * log_s)) * (1 - np.exp(-p[2] * np.exp(p[3] * log_s)))
    return by_age * SCATTERING_ENERGY * np.exp(log_e * (p[4] - 1 - p[5] * log_e))


def offset_moments(
    w: np.ndarray, age: np.ndarray, energy_mev: np.ndarray, k: Coefficients
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """⟨x⟩, σx and σy of particles with the reduced angle `w`."""
    log_w, log_s, log_e = np.log(w), np.log(age), np.log(energy_mev)
    m = k.mean_x
    mean_x = m[0] * np.exp(log_w * (m[1] + m[2] * log_w)) * _by_age_and_energy(log_s, log_e, m[3:])
    sigma_x, sigma_y = (
        p[0] * np.exp(p[1] * log_w) * (1 + p[2] * np.exp(p[3] * log_w)) * _by_age_and_energy(log_s, log_e, p[4:])
        for p in (k.sigma_x, k.sigma_y)
    )
    return mean_x, sigma_x, sigma_y


def reduced_offset(probability: np.ndarray, shape: Numbers) -> np.ndarray:
    """The quantiles of eq. 18, scaled to unit variance."""
    x = np.sinh(np.linspace(-7, 7, 2001)) / 10
    density = np.exp(-shape[0] * x**2 / (shape[1] + np.abs(x) ** shape[2]))
    weight = density * np.gradient(x)
    return quantiles(x, density, probability) / np.sqrt(np.average(x**2, weights=weight))
