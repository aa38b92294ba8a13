"""Starting points from Hillas ellipses (paper, 3.5)."""

import math

import numpy as np

from modelcli.kernel import clamp, hot, inlined
from modelcli.likelihood.timing import expected_gradient
from modelcli.reco.fit.geometry import RADIAN, cos_zenith_of, emission_distance, offset_to_axis
from modelcli.reco.fit.hillas import LOOSE
from modelcli.reco.fit.load_images import count_images
from modelcli.reco.fit.objective import Objective, time_variance
from modelcli.reco.fit.workspace import (
    AMPLITUDE,
    AXIS_X,
    AXIS_Y,
    CENTRE_X,
    CENTRE_Y,
    CORE_X,
    CORE_Y,
    DEPTH,
    GRADIENT,
    LENGTH,
    LOG_ENERGY,
    N_CLEANINGS,
    SOURCE_X,
    SOURCE_Y,
    WIDTH,
    Workspace,
)
from modelcli.templates.bank import SEED_DEPTH
from modelcli.templates.interpolate import cell_of

Sums = tuple[float, float, float, float, float]
STRETCHES = (1.0, -1.0, 0.55, -0.55, 1.45, -1.45)  # of the rough distance from an image to its source
NO_TRUST = 20.0  # a relative error of that distance so large that only the axes count
VAGUE = 0.3  # deg
NO_SUMS = (0.0, 0.0, 0.0, 0.0, 0.0)
LONE_IMPACTS = (0.45, 0.95, 1.9)  # in radii of the light pool
CLEAR_GRADIENT = 2.5  # standard deviations above that at the light pool's edge


@inlined
def _add_estimate(sums: Sums, x: float, y: float, cos: float, sin: float, along: float, across: float) -> Sums:
    """Add to a weighted mean a point whose errors are `along` a direction and `across` it."""
    a, b = 1 / along**2, 1 / across**2
    xx, xy, yy = a * cos * cos + b * sin * sin, (a - b) * cos * sin, a * sin * sin + b * cos * cos
    return sums[0] + xx, sums[1] + xy, sums[2] + yy, sums[3] + xx * x + xy * y, sums[4] + xy * x + yy * y


@inlined
def _mean(sums: Sums) -> tuple[float, float]:
    xx, xy, yy, x, y = sums
    return (yy * x - xy * y) / (xx * yy - xy * xy), (xx * y - xy * x) / (xx * yy - xy * xy)


@inlined
def _displacement(ellipse: np.ndarray) -> float:
    """The rough distance from an image to its source, in deg: the longer the image, the further."""
    return 0.2 + (1.0 + 2.5 * min(ellipse[LENGTH], 0.6)) * (1 - ellipse[WIDTH] / ellipse[LENGTH])


@hot
def _source(
    work: Workspace, n_images: int, cleaning: int, toward: tuple[float, float], doubt: float, stretch: float
) -> Sums:
    """Each image points along its axis, to the side nearer a guess; the distance has the relative error `doubt`."""
    sums = NO_SUMS
    for n in range(n_images):
        e = work.ellipses[n, cleaning]
        if e[AMPLITUDE] > 0:
            side = (toward[0] - e[CENTRE_X]) * e[AXIS_X] + (toward[1] - e[CENTRE_Y]) * e[AXIS_Y]
            distance = math.copysign(stretch * _displacement(e), side)
            turn = e[LENGTH] * e[WIDTH] / (e[LENGTH] ** 2 - e[WIDTH] ** 2 + 1e-4) * math.sqrt(2 / e[AMPLITUDE] + 0.003)
            across = math.hypot(0.015, distance * min(turn, 1.0))
            x, y = e[CENTRE_X] + distance * e[AXIS_X], e[CENTRE_Y] + distance * e[AXIS_Y]
            sums = _add_estimate(sums, x, y, e[AXIS_X], e[AXIS_Y], doubt * (0.5 + abs(distance)), across)
    return sums


@hot
def _complete(
    work: Workspace, n_images: int, cleaning: int, objective: Objective, axes: np.ndarray, seed: np.ndarray
) -> None:
    """Given the source, an image says in which direction the core lies and roughly how far, and then the energy."""
    cos_zenith, sums = cos_zenith_of(axes, seed), NO_SUMS
    reach, templates = emission_distance(objective.scales, cos_zenith) * RADIAN, objective.templates
    for n in range(n_images):
        e, image = work.ellipses[n, cleaning], work.images[n]
        if e[AMPLITUDE] > 0:
            dx, dy = e[CENTRE_X] - seed[SOURCE_X], e[CENTRE_Y] - seed[SOURCE_Y]
            angle = math.hypot(dx, dy) + 1e-6
            x = image.x - seed[SOURCE_X] * image.z * RADIAN + dx * reach
            y = image.y - seed[SOURCE_Y] * image.z * RADIAN + dy * reach
            across = reach * math.sqrt(0.02**2 + 0.05 / e[AMPLITUDE])
            sums = _add_estimate(sums, x, y, dx / angle, dy / angle, reach * (0.05 + 0.25 * angle), across)
    seed[CORE_X], seed[CORE_Y] = _mean(sums)

    upper, lower = templates.log_cos_zenith
    by_z, nodes = clamp((math.log(cos_zenith) - upper) / (lower - upper), -1.0, 2.0), templates.log_energy
    total = weights = 0.0
    for n in range(n_images):
        amplitude, image = work.ellipses[n, LOOSE, AMPLITUDE], work.images[n]
        if amplitude > 0:
            dx, dy = offset_to_axis(image, seed)
            r, by_r, _ = cell_of(math.hypot(dx, dy) * cos_zenith, templates.impact)
            table = templates.brightness[image.kind, :, :, r + (by_r > 0.5)]
            wanted, low, high, i = math.log(amplitude * image.pixel_area) - image.efficiency, 0.0, 0.0, 0
            for i in range(len(nodes)):
                low, high = high, table[0, i] * (1 - by_z) + table[1, i] * by_z
                if i > 0 and high > wanted:
                    break
            past = clamp((wanted - high) / max(high - low, 1e-3), -2.0, 1.0)
            total += math.sqrt(amplitude) * (nodes[i] + past * (nodes[i] - nodes[i - 1]))
            weights += math.sqrt(amplitude)
    seed[LOG_ENERGY], seed[DEPTH] = total / weights - templates.energy_power * math.log(cos_zenith), SEED_DEPTH


@hot
def _timed_impact(objective: Objective, kind: int, gradient: float) -> float:
    """The impact beyond the light pool (m × cos zenith) with this time gradient; 0 if it is too small for any."""
    impact = objective.scales.pool_edge
    if gradient < expected_gradient(objective.timing, kind, impact)[0]:
        return 0.0
    for _ in range(4):
        expected, slope, _ = expected_gradient(objective.timing, kind, impact)
        impact += (gradient - expected) / max(slope, 1e-3)
    return clamp(impact, objective.scales.pool_edge, objective.templates.impact[-1])


@hot
def _lone_seeds(work: Workspace, n_images: int, n: int, objective: Objective, axes: np.ndarray) -> int:
    """For the one image `n`: the source to either side on its axis, each at several impacts.

    Where the pulses come later away from that source, their gradient gives the outermost impact. If they clearly do,
    that is the only seed.
    """
    ellipse, kind, count, cos_zenith = work.ellipses[n, LOOSE], work.images[n].kind, 0, max(axes[2, 2], 0.05)
    per_metre = 1 / (emission_distance(objective.scales, cos_zenith) * cos_zenith * RADIAN)
    error = math.sqrt(time_variance(objective, n_images, kind, ellipse, objective.scales.pool_edge))
    steepness = abs(ellipse[GRADIENT]) - CLEAR_GRADIENT * error
    is_clear = error > 0 and _timed_impact(objective, kind, steepness * cos_zenith) > 0
    for sense in (1.0, -1.0):
        timed = _timed_impact(objective, kind, sense * ellipse[GRADIENT] * cos_zenith)
        for share in LONE_IMPACTS:
            is_timed = error > 0 and share == LONE_IMPACTS[-1]
            if not timed if is_timed else is_clear:
                continue
            impact = timed if is_timed else share * objective.scales.pool_edge
            seed, distance = work.seeds[count], sense * impact * per_metre
            seed[SOURCE_X] = ellipse[CENTRE_X] - distance * ellipse[AXIS_X]
            seed[SOURCE_Y] = ellipse[CENTRE_Y] - distance * ellipse[AXIS_Y]
            _complete(work, n_images, LOOSE, objective, axes, seed)
            count += 1
    return count


@hot
def find_seeds(work: Workspace, n_images: int, objective: Objective, axes: np.ndarray, sure_from: int) -> int:
    """Fill `work.seeds` and return their number. An image must have survived the loose cleaning.

    Each cleaning gives the crossing of the images' axes. Parallel axes have no crossing, so more seeds lie on the
    brightest image's axis: where the crossing is vague some to each side, and otherwise one, unless `sure_from`
    images agree on it.
    """
    brightest, n_lit = 0, count_images(work, n_images, LOOSE)
    for n in range(n_images):
        if work.ellipses[n, LOOSE, AMPLITUDE] > work.ellipses[brightest, LOOSE, AMPLITUDE]:
            brightest = n
    if n_lit == 1:
        return _lone_seeds(work, n_images, brightest, objective, axes)
    count, lead = 0, work.ellipses[brightest, LOOSE]
    centre = (lead[CENTRE_X], lead[CENTRE_Y])
    xx, xy, yy, _, _ = _source(work, n_images, LOOSE, centre, NO_TRUST, 1.0)
    vague = xx + yy > VAGUE**2 * (xx * yy - xy * xy)
    for attempt in range(N_CLEANINGS + (len(STRETCHES) if vague else 2 * (n_lit < sure_from))):
        cleaning = attempt if attempt < N_CLEANINGS else LOOSE
        if count_images(work, n_images, cleaning) < 2:
            continue
        if attempt < N_CLEANINGS:
            guess, doubt, stretch = _mean(_source(work, n_images, cleaning, centre, NO_TRUST, 1.0)), 0.6, 1.0
        else:
            doubt, stretch = 0.1, STRETCHES[attempt - N_CLEANINGS]
            distance = _displacement(lead) * stretch
            guess = (centre[0] + distance * lead[AXIS_X], centre[1] + distance * lead[AXIS_Y])
        seed = work.seeds[count]
        seed[SOURCE_X], seed[SOURCE_Y] = _mean(_source(work, n_images, cleaning, guess, doubt, abs(stretch)))
        _complete(work, n_images, cleaning, objective, axes, seed)
        count += 1
    return count
