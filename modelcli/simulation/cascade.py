"""A Monte Carlo of the electromagnetic cascade, down to the Cherenkov threshold.

Particles wait on a stack. Each flies to its next candidate interaction, drawn from a bound on the cross sections,
which then happens with the chance that the true cross section bears to the bound. Along a charged track, a point
every `STEP` is noted as an emitter, and stands for the light of that length of track.

Every particle is followed. Thinning would make bright images grainy, and the cuts would take them for hadrons.
"""

import math
from typing import Any

import numpy as np

from modelcli.kernel import fast_log, hot, inlined
from modelcli.shower.longitudinal import RADIATION_LENGTH
from modelcli.simulation import interactions as physics
from modelcli.simulation.dice import exponential, normal, uniform
from modelcli.simulation.interactions import ELECTRON_MASS, SOFT
from modelcli.simulation.medium import DENSITY, HEIGHT, REFRACTIVITY, Medium

STEP = 0.04  # radiation lengths
# A particle turns all along a step, so its light lands on a band and not on a ring, which would give a mirror several
# p.e. or none. The band's half width (rad) is this over the energy (MeV): an eighth of the step's deflection.
BAND = 0.5
MAX_BAND = 0.003  # rad
STACK_SIZE = 4096  # a secondary is followed before its parent, so the stack is no deeper than the generations
MAX_EMITTERS = 4096  # at a time, which stay in the processor's cache
MIN_COSINE = 0.1  # particles further than this from the axis or from the vertical are dropped
# Where the threshold is higher than this many times that at the ground, a particle below it is still followed:
# its photons may reach denser air.
MAX_CUT = 1.6

# In the frame of `Medium`: the position (m), the direction's unit vector, the row of `Medium.levels`, the path (m)
# by which the particle trails a plane front of light in vacuum, and the radiation lengths to its next emitter.
_STATE = ("charge", "energy", "x", "y", "z", "ux", "uy", "uz", "level", "lag", "to_emitter")
PARTICLE = np.dtype([(name, float) for name in _STATE], align=True)
# The rows of the emitters: position, slopes to the axis, tan θc, sin²θc times STEP, level, lag, the band's half
# width, and STEP in metres.
X, Y, Z, SLOPE_X, SLOPE_Y, CONE, STRENGTH, LEVEL, LAG, SPREAD, LENGTH = range(11)


def new_stack() -> np.ndarray:
    return np.zeros(STACK_SIZE, PARTICLE)


def new_emitters() -> np.ndarray:
    return np.zeros((LENGTH + 1, MAX_EMITTERS), np.float32)


@inlined
def _height(medium: Medium, level: float) -> float:
    row = min(int(level), len(medium.levels) - 2)
    above = medium.levels[row, HEIGHT]
    return above + (level - row) * (medium.levels[row + 1, HEIGHT] - above)


@inlined
def _downward(particle: Any, medium: Medium) -> float:
    return particle.uz * medium.cos_zenith - particle.uy * medium.sin_zenith


@inlined
def _matters(particle: Any, medium: Medium) -> bool:
    """Whether the particle, or one that it makes, may still send light to the ground."""
    last = len(medium.levels) - 1
    if not (particle.level < last and min(particle.uz, _downward(particle, medium)) > MIN_COSINE):
        return False
    refractivity = max(medium.levels[int(particle.level), REFRACTIVITY], medium.levels[last, REFRACTIVITY] / MAX_CUT**2)
    return 2 * refractivity * particle.energy**2 > ELECTRON_MASS**2


@inlined
def _descend(particle: Any, medium: Medium, thickness: float) -> float:
    """Change the level by that of a path of `thickness` radiation lengths, and give the path in metres."""
    downward = _downward(particle, medium)
    height = _height(medium, particle.level)
    particle.level = min(particle.level + thickness * downward * medium.levels_per_length, len(medium.levels) - 1.0)
    return (height - _height(medium, particle.level)) / downward


@inlined
def _shift(particle: Any, path: float) -> None:
    particle.x += path * particle.ux
    particle.y += path * particle.uy
    particle.z += path * particle.uz
    particle.lag += path * (1 - particle.uz)


@inlined
def _turn(particle: Any, first: float, second: float) -> None:
    """Turn the direction by the tangents `first` and `second`, about two axes at right angles to it."""
    along = (first * particle.ux + second * particle.uy) / (1 + particle.uz)
    ux = particle.ux + first - along * particle.ux
    uy = particle.uy + second - along * particle.uy
    uz = particle.uz - along * (1 + particle.uz)
    inverse = 1 / math.sqrt(ux * ux + uy * uy + uz * uz)
    particle.ux, particle.uy, particle.uz = ux * inverse, uy * inverse, uz * inverse


@inlined
def _recoil(one: Any, tangent: float, other: Any, other_tangent: float, dice: np.ndarray) -> None:
    """Turn two particles to opposite sides."""
    azimuth = 2 * math.pi * uniform(dice)
    cos, sin = math.cos(azimuth), math.sin(azimuth)
    _turn(one, tangent * cos, tangent * sin)
    _turn(other, -other_tangent * cos, -other_tangent * sin)


@inlined
def _knock_on_tangent(kinetic: float, available: float) -> float:
    """Of an electron at rest that is given `kinetic` of the `available` MeV."""
    return math.sqrt(2 * ELECTRON_MASS * max(1 / kinetic - 1 / available, 0.0))


@inlined
def _step(particle: Any, medium: Medium, thickness: float, loss: float, dice: np.ndarray) -> None:
    """Move a charged particle through `thickness` radiation lengths, in which it loses `loss` MeV for each."""
    path = _descend(particle, medium, thickness)
    energy = particle.energy - 0.5 * loss * thickness
    particle.energy -= loss * thickness
    particle.lag += path * 0.5 * (ELECTRON_MASS / energy) ** 2
    _shift(particle, 0.5 * path)
    bend = particle.charge * path / energy
    ux, uy, uz = particle.ux, particle.uy, particle.uz
    particle.ux += bend * (uy * medium.field_z - uz * medium.field_y)
    particle.uy += bend * (uz * medium.field_x - ux * medium.field_z)
    particle.uz += bend * (ux * medium.field_y - uy * medium.field_x)
    width = math.sqrt(0.5 * physics.scattering_variance(energy, thickness, uniform(dice)))
    _turn(particle, width * normal(dice), width * normal(dice))
    _shift(particle, 0.5 * path)


@inlined
def _emit(particle: Any, medium: Medium, max_slope: float, emitters: np.ndarray, count: int) -> int:
    row = int(particle.level + 0.5)
    sin2_cone = 2 * medium.levels[row, REFRACTIVITY] - (ELECTRON_MASS / particle.energy) ** 2
    if sin2_cone <= 0 or particle.ux**2 + particle.uy**2 > (max_slope * particle.uz) ** 2:
        return count
    emitters[X, count] = particle.x
    emitters[Y, count] = particle.y
    emitters[Z, count] = particle.z
    emitters[SLOPE_X, count] = particle.ux / particle.uz
    emitters[SLOPE_Y, count] = particle.uy / particle.uz
    emitters[CONE, count] = math.sqrt(sin2_cone)
    emitters[STRENGTH, count] = sin2_cone * STEP
    emitters[LEVEL, count] = row
    emitters[LAG, count] = particle.lag
    emitters[SPREAD, count] = min(BAND / particle.energy, MAX_BAND)
    emitters[LENGTH, count] = STEP * RADIATION_LENGTH * 0.01 / medium.levels[row, DENSITY]
    return count + 1


@inlined
def _spawn(stack: np.ndarray, top: int, charge: float, energy: float, dice: np.ndarray) -> Any:
    """A new particle above `top`, with the place and direction of the one there."""
    stack[top + 1] = stack[top]
    child = stack[top + 1]
    child.charge = charge
    child.energy = energy
    child.to_emitter = STEP * uniform(dice)
    return child


@hot
def _fly_photon(stack: np.ndarray, top: int, medium: Medium, dice: np.ndarray) -> int:
    """Take the photon at `top` through one candidate interaction, and give the new top."""
    photon = stack[top]
    energy = photon.energy
    log_span = fast_log(1 + 2 * energy / ELECTRON_MASS)
    rate = physics.MAX_PAIR + 2 * physics.ON_ELECTRONS * ELECTRON_MASS / energy * log_span
    _shift(photon, _descend(photon, medium, exponential(dice) / rate))
    choice = rate * uniform(dice)
    if choice < physics.MAX_PAIR:
        share = uniform(dice)
        if min(share, 1 - share) * energy > ELECTRON_MASS and choice < physics.pair_production(energy, share):
            photon.charge = 1.0
            photon.energy = (1 - share) * energy
            photon.to_emitter = STEP * uniform(dice)
            _spawn(stack, top, -1.0, share * energy, dice)
            return top + 1
        return top
    share = math.exp(-log_span * uniform(dice))
    if uniform(dice) >= physics.compton(energy, share):
        return top
    kinetic = (1 - share) * energy
    electron = _spawn(stack, top, -1.0, kinetic + ELECTRON_MASS, dice)
    cosine = max(1 - physics.compton_versine(energy, share), MIN_COSINE)
    photon.energy = share * energy
    _recoil(photon, math.sqrt(1 / cosine**2 - 1), electron, _knock_on_tangent(kinetic, energy), dice)
    return top + 1


@hot
def _radiate(stack: np.ndarray, top: int, share: float, dice: np.ndarray) -> int:
    particle = stack[top]
    energy = particle.energy
    if (1 - share) * energy < ELECTRON_MASS:
        return top
    if physics.MAX_BREMSSTRAHLUNG * uniform(dice) >= physics.bremsstrahlung(energy, share):
        return top
    _spawn(stack, top, 0.0, share * energy, dice)
    particle.energy -= share * energy
    return top + 1


@hot
def _collide(stack: np.ndarray, top: int, dice: np.ndarray) -> int:
    particle = stack[top]
    available = particle.energy - ELECTRON_MASS
    kinetic = SOFT / uniform(dice)
    if physics.MAX_KNOCK_ON * uniform(dice) >= physics.knock_on(kinetic / available, particle.charge):
        return top
    electron = _spawn(stack, top, -1.0, kinetic + ELECTRON_MASS, dice)
    particle.energy -= kinetic
    own_tangent = _knock_on_tangent(available - kinetic, available)
    _recoil(particle, own_tangent, electron, _knock_on_tangent(kinetic, available), dice)
    return top + 1


@hot
def _annihilate(stack: np.ndarray, top: int, dice: np.ndarray) -> int:
    particle = stack[top]
    energy = particle.energy
    if particle.charge < 0 or physics.MAX_ANNIHILATION * uniform(dice) >= physics.annihilation(energy):
        return top
    share = (2 * energy / ELECTRON_MASS) ** -uniform(dice)
    _spawn(stack, top, 0.0, share * energy, dice)
    particle.charge = 0.0
    particle.energy -= share * energy
    return top + 1


@hot
def _fly_charged(
    stack: np.ndarray,
    top: int,
    medium: Medium,
    max_slope: float,
    emitters: np.ndarray,
    count: int,
    dice: np.ndarray,
) -> tuple[int, int]:
    """Take the particle at `top` through one candidate interaction. Gives the new top and count of emitters."""
    particle = stack[top]
    soft_share = SOFT / particle.energy
    log_span = -fast_log(soft_share)
    radiating = physics.MAX_BREMSSTRAHLUNG * log_span
    colliding = physics.MAX_KNOCK_ON * physics.KNOCK_ON / SOFT
    rate = radiating + colliding + physics.MAX_ANNIHILATION
    loss = physics.ionisation(particle.energy, medium.levels[int(particle.level), DENSITY])
    loss += particle.energy * physics.soft_bremsstrahlung(soft_share)
    flight = exponential(dice) / rate
    while flight > 0:
        thickness = min(flight, particle.to_emitter)
        _step(particle, medium, thickness, loss, dice)
        if not _matters(particle, medium):
            return top - 1, count
        flight -= thickness
        particle.to_emitter -= thickness
        if particle.to_emitter <= 0:
            particle.to_emitter = STEP
            count = _emit(particle, medium, max_slope, emitters, count)
            if count == emitters.shape[1]:
                return top, count  # flights have no memory, so the rest of this one can be drawn anew
    choice = rate * uniform(dice)
    if choice < radiating:
        return _radiate(stack, top, math.exp(-log_span * choice / radiating), dice), count
    if choice < radiating + colliding:
        return _collide(stack, top, dice), count
    return _annihilate(stack, top, dice), count


@hot
def start_shower(stack: np.ndarray, medium: Medium, energy: float, depth: float, dice: np.ndarray) -> int:
    """Put on the stack the pair that a photon of `energy` MeV makes at a slant `depth`, and give the top."""
    share = uniform(dice)
    while physics.MAX_PAIR * uniform(dice) >= physics.pair_production(energy, share):
        share = uniform(dice)
    positron = stack[0]
    # The first row of the levels lies half a step down.
    level = depth * medium.cos_zenith * medium.levels_per_length - 0.5
    positron.level = min(max(level, 0.0), len(medium.levels) - 1.0)
    positron.charge = 1.0
    positron.energy = (1 - share) * energy
    positron.x = positron.y = positron.ux = positron.uy = positron.lag = 0.0
    positron.z = -_height(medium, positron.level) / medium.cos_zenith
    positron.uz = 1.0
    positron.to_emitter = STEP * uniform(dice)
    _spawn(stack, 0, -1.0, share * energy, dice)
    return 1


@hot
def develop(
    stack: np.ndarray, top: int, medium: Medium, max_slope: float, emitters: np.ndarray, dice: np.ndarray
) -> tuple[int, int]:
    """Follow the particles up to `top` until none is left (top is then -1) or `emitters` is full.

    Gives the new top and the number of emitters. A particle steeper to the axis than `max_slope` is no emitter.
    """
    count = 0
    while top >= 0 and count < emitters.shape[1]:
        if top == len(stack) - 1 or not _matters(stack[top], medium):
            top -= 1
        elif stack[top].charge == 0:
            top = _fly_photon(stack, top, medium, dice)
        else:
            top, count = _fly_charged(stack, top, medium, max_slope, emitters, count, dice)
    return top, count
