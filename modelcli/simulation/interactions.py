"""The cross sections of electrons and photons in air, for sampling by rejection.

Formulas are those of the Particle Data Group's "Passage of particles through matter", with the screening functions
of Butcher & Messel (1960). Energies are total energies in MeV, and rates are for one radiation length.
"""

import math

import numpy as np

from modelcli.kernel import fast_log, inlined
from modelcli.shower.longitudinal import RADIATION_LENGTH

ELECTRON_MASS = 0.510999
ATOMIC_NUMBER = 7.3
EXCITATION_ENERGY = 85.7e-6
SOFT = 4.0  # photons and knock-on electrons below this energy count as a continuous loss

# π r_e² times the electrons in a radiation length of air, which has 0.499 of them for each nucleon.
ON_ELECTRONS = math.pi * 2.81794e-13**2 * 6.02214e23 * 0.499 * RADIATION_LENGTH
KNOCK_ON = 2 * ELECTRON_MASS * ON_ELECTRONS  # MeV; Rutherford's spectrum is this over T²

_SCREENING_SCALE = 136 * ELECTRON_MASS * ATOMIC_NUMBER ** (-1 / 3)
_SCREENING_OFFSET = 4 / 3 * math.log(ATOMIC_NUMBER)
_FULL_SCREENING = 4 * math.log(183) - _SCREENING_OFFSET

# Molière's characteristic and screening angles times the momentum, squared, in MeV² (Lynch & Dahl 1991).
CHARACTERISTIC_ANGLE = 0.157 * 4.175 * RADIATION_LENGTH  # for one radiation length; Z(Z + 1)/A is 4.175
SCREENING_ANGLE = 2.007e-5 * ATOMIC_NUMBER ** (2 / 3) * (1 + 3.34 * (ATOMIC_NUMBER / 137.036) ** 2)

# Sternheimer's density effect in air at the density `_STERNHEIMER_DENSITY`, in g/cm³.
_STERNHEIMER_DENSITY = 1.205e-3
_DENSITY_EFFECT = 10.5961
_DENSITY_EFFECT_SPAN = (1.7418, 4.2759)
_DENSITY_EFFECT_BEND = 0.10914
_DENSITY_EFFECT_POWER = 3.3994

# Bounds on the functions below, which the rejection needs.
MAX_BREMSSTRAHLUNG = 1.37
MAX_PAIR = 1.01
MAX_KNOCK_ON = 2.25
MAX_ANNIHILATION = 0.25  # above the Cherenkov threshold at sea level


@inlined
def _screening(delta: float) -> tuple[float, float]:
    """The two screening functions, as shares of their value in the definition of the radiation length."""
    if delta <= 1:
        first = 20.867 - delta * (3.242 - 0.625 * delta)
        second = 20.209 - delta * (1.930 + 0.086 * delta)
    else:
        first = second = 21.12 - 4.184 * fast_log(delta + 0.952)
    return (first - _SCREENING_OFFSET) / _FULL_SCREENING, (second - _SCREENING_OFFSET) / _FULL_SCREENING


@inlined
def bremsstrahlung(energy: float, share: float) -> float:
    """Photons for each unit of ln(share), where `share` is the photon's part of the electron's `energy`."""
    left = 1 - share
    first, second = _screening(_SCREENING_SCALE * share / (energy * left))
    return (1 + left * left) * first - 2 / 3 * left * second


@inlined
def soft_bremsstrahlung(share: float) -> float:
    """The part of its energy that an electron gives to photons below `share`."""
    return share * (4 / 3 - share * (2 / 3 - share / 3))


@inlined
def pair_production(energy: float, share: float) -> float:
    """Pairs for each unit of `share`, the electron's part of the photon's `energy`."""
    product = share * (1 - share)
    first, second = _screening(_SCREENING_SCALE / (energy * product))
    return (1 - 2 * product) * first + 2 / 3 * product * second


@inlined
def compton_versine(energy: float, share: float) -> float:
    """1 - cos θ of a photon that keeps `share` of its `energy`."""
    return ELECTRON_MASS / energy * (1 / share - 1)


@inlined
def compton(energy: float, share: float) -> float:
    """Klein and Nishina's cross section for each unit of ln(share), over its bound 2 ON_ELECTRONS m / energy."""
    versine = compton_versine(energy, share)
    return 0.5 * (1 + share * (share - versine * (2 - versine)))


@inlined
def knock_on(share: float, charge: float) -> float:
    """Møller's or Bhabha's spectrum over Rutherford's, at high energy, for the `share` of the energy handed over."""
    common = (1 - share + share * share) ** 2
    if charge > 0:
        return common if share < 1 else 0.0
    return common / (1 - share) ** 2 if share < 0.5 else 0.0


@inlined
def annihilation(energy: float) -> float:
    """The rate at which a positron annihilates in flight (Heitler), well above its mass."""
    gamma = energy / ELECTRON_MASS
    return ON_ELECTRONS * (fast_log(2 * gamma) - 1) / gamma


@inlined
def ionisation(energy: float, density: float) -> float:
    """MeV lost in collisions that hand over less than `SOFT`, in air of `density` g/cm³."""
    log_gamma2 = 2 * fast_log(energy / ELECTRON_MASS)
    log_scaled = log_gamma2 + fast_log(density / _STERNHEIMER_DENSITY)
    decades = log_scaled / (2 * math.log(10))
    start, end = _DENSITY_EFFECT_SPAN
    screened = 0.0
    if decades > start:
        screened = log_scaled - _DENSITY_EFFECT
        if decades < end:
            screened += _DENSITY_EFFECT_BEND * math.exp(_DENSITY_EFFECT_POWER * fast_log(end - decades))
    return KNOCK_ON * (math.log(2 * ELECTRON_MASS * SOFT / EXCITATION_ENERGY**2) + log_gamma2 - 1 - screened)


@inlined
def scattering_variance(energy: float, thickness: float, uniform: float) -> float:
    """The mean square (rad²) of a Gaussian deflection in space, after `thickness` radiation lengths.

    Over `uniform` in (0, 1], these Gaussians add up to Molière's distribution: the two characteristic functions agree
    to first order. So steps of any length add up rightly, and single scattering's tail is there.
    """
    characteristic = CHARACTERISTIC_ANGLE * thickness
    core = max(fast_log(characteristic / SCREENING_ANGLE + 1) - np.euler_gamma, 0.0)
    return characteristic / (energy * energy) * (core + 1 / uniform)
