"""The angles of charged particles to the shower's axis (paper, 1.2)."""

import numpy as np

from modelcli.shower.coefficients import Coefficients, Numbers
from modelcli.shower.sampling import quantiles

SCATTERING_ENERGY = 21.0  # MeV
HARD_ABOVE = 300.0  # MeV


def mean_reduced_angle(energy_mev: np.ndarray, age: np.ndarray, k: Coefficients) -> np.ndarray:
    """⟨w⟩ of eqs. 8 and 9."""
    log_s = np.log(age)
    p0, p1, p2 = (p[0] * np.exp(log_s * (p[1] + p[2] * log_s)) for p in (k.angle_p0, k.angle_p1, k.angle_p2))
    return p0 / (1 + np.exp(p2 * np.log(p1 / energy_mev)))


def magnetic_widening(bending_mev: np.ndarray, energy_mev: np.ndarray, k: Coefficients) -> np.ndarray:
    """The factor on ⟨w⟩ from the geomagnetic field, averaged about the axis.

    Bending and scattering both go as 1 / E and add in squares; bending gains in thin air, where tracks are long.
    """
    strength, power, full_above = k.magnetic
    return 1 + strength * np.minimum(bending_mev / SCATTERING_ENERGY, 5) ** power / (1 + full_above / energy_mev)


def _log10_u(probability: np.ndarray, p: Numbers) -> np.ndarray:
    log_u = np.linspace(-5, 4, 2000)
    return quantiles(log_u, np.exp(-0.5 * (p[0] + p[1] * log_u + p[2] * np.arctan(log_u - p[3])) ** 2), probability)


def rescaled_angle(probability: np.ndarray, energy_mev: np.ndarray, k: Coefficients) -> np.ndarray:
    """The quantiles of u = w / ⟨w⟩ under eqs. 11 and 12."""
    soft, hard = _log10_u(probability, k.spread_soft), _log10_u(probability, k.spread_hard)
    return 10 ** np.where(energy_mev < HARD_ABOVE, soft, hard)


def cosine_to_axis(w: np.ndarray, energy_mev: np.ndarray) -> np.ndarray:
    """cos θ from the reduced angle."""
    return 1 - 0.5 * w * (SCATTERING_ENERGY / energy_mev) ** 2
