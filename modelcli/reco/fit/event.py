"""The fit of one event: the best seeds on the pixels near the images, then the winner on all pixels."""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import f32, hot
from modelcli.reco.fit.geometry import ROUND_WITHIN, cos_zenith_of, offset_to_axis
from modelcli.reco.fit.minimise import Controls, copy_row, minimise, solve
from modelcli.reco.fit.objective import Objective, evaluate, settle
from modelcli.reco.fit.workspace import (
    BEST,
    CORE_X,
    CORE_Y,
    DEPTH,
    LOG_ENERGY,
    N_SHOWER,
    NOW,
    SOURCE_X,
    SOURCE_Y,
    Workspace,
)
from modelcli.status import Status
from modelcli.templates.bank import Templates
from modelcli.templates.block import BLOCK, CHARGE, LINEAR, MU, NOISE, QUADRATIC

SAME_SEED = 0.05  # deg
SEED_REACH = 60.0  # seeds whose objective is within this of the best seed's are fitted too
POISSON_SEED_REACH = 3000.0  # the paper's term punishes a rough seed far harder
HOPELESS_GAP = 10.0  # a fit that ends its round this far above the best one is given up
HOPELESS_MISFIT = 6.0
PROBE_SHARE, UNSURE = 0.2, 0.01  # of the distance to the core
EARLY = 0.0  # radiation lengths
PARALLEL = 0.99  # the mean cosine of the images' angles to their common direction
POOL_EDGE, INSIDE_POOL = (115.0, 175.0), 60.0  # m × cos(zenith), from the nearest telescope
BESIDE = 2 * ROUND_WITHIN  # m from a telescope, where its image has a clear direction
MAX_ROUNDS = 3
FIRST_TOLERANCE = 5.0  # times the usual one


class Limits(NamedTuple):
    """Where a fit can be trusted."""

    min_cos_zenith: float
    max_cos_zenith: float
    max_offset: float  # deg from the pointing


@hot
def start_at(work: Workspace, n_images: int, templates: Templates, axes: np.ndarray, shower: np.ndarray) -> None:
    copy_row(shower, work.points[NOW])
    settle(work, n_images, templates, axes)


@hot
def _apart(a: np.ndarray, b: np.ndarray) -> float:
    return math.hypot(a[SOURCE_X] - b[SOURCE_X], a[SOURCE_Y] - b[SOURCE_Y])


@hot
def rank_seeds(work: Workspace, n_images: int, n_seeds: int, objective: Objective, axes: np.ndarray) -> None:
    """Give each seed its objective; infinity to one that repeats an earlier seed or has none."""
    seeds = work.seeds
    for s in range(n_seeds):
        value, repeated = math.inf, False
        for earlier in range(s):
            repeated |= _apart(seeds[s], seeds[earlier]) < SAME_SEED
        if not repeated:
            start_at(work, n_images, objective.templates, axes, seeds[s])
            value = evaluate(work, n_images, objective, NOW, False, True)
        seeds[s, N_SHOWER] = value if value < math.inf else math.inf


@hot
def _misfit(work: Workspace, n_images: int) -> float:
    """The mean squared pull of the pixels near the images: about 1 for a gamma ray."""
    total, count = f32(0), 1
    for n in range(n_images):
        block, near = work.blocks[work.images[n].first_block], min(work.images[n].n_near, BLOCK)
        for i in range(near):
            mu = block[MU + i]
            total += (block[CHARGE + i] - mu) ** 2 / (
                block[NOISE + i] + mu * (block[LINEAR + i] + block[QUADRATIC + i] * mu)
            )
        count += near
    return float(total) / count


@hot
def _along_valley(work: Workspace, x: float, y: float, seed: np.ndarray) -> float:
    """Make `seed` the shower most like the one at NOW whose core is moved by (x, y), and give that move's variance.

    The variance is relative to the move's own length. `work.solved` must hold the covariance.
    """
    now, solved, squared = work.points[NOW], work.solved, x * x + y * y
    for j in range(N_SHOWER):
        seed[j] = solved[j, N_SHOWER + 1 + CORE_X] * x + solved[j, N_SHOWER + 1 + CORE_Y] * y
    variance = seed[CORE_X] * x + seed[CORE_Y] * y
    for j in range(N_SHOWER):
        seed[j] = now[j] + seed[j] * squared / variance
    return variance / squared**2


@hot
def _set_probes(work: Workspace, n_images: int, held: np.ndarray) -> None:
    """Put into the last two seeds the showers that could pass for the one at NOW.

    A distant shower looks much like a nearer and weaker one, and the seeds tend to be the nearer: if the fit is unsure
    of the distance, one probe lies further out, or further in if too early a depth shows that it has overshot.
    Parallel images have another minimum on each side of the light pool's edge, and an axis beside a telescope has one
    on each side of that. The errors do not show these, so the second probe crosses the edge or the telescope. A fit
    also stalls right beside a telescope, so there a spare first probe steps back from it.
    """
    now, valley, across = work.points[NOW], work.seeds[-1], work.seeds[-2]
    x = y = unit_x = unit_y = nearest_x = nearest_y = 0.0
    nearest = math.inf
    for n in range(n_images):
        dx, dy = offset_to_axis(work.images[n], now)
        distance = math.hypot(dx, dy) + 1e-6
        x, y, unit_x, unit_y = x + dx / n_images, y + dy / n_images, unit_x + dx / distance, unit_y + dy / distance
        if distance < nearest:
            nearest, nearest_x, nearest_y = distance, dx / distance, dy / distance
    solve(work.systems[NOW], 0.0, held, work.solved)

    share = PROBE_SHARE if now[DEPTH] > EARLY else -1.5 * PROBE_SHARE
    unsure = _along_valley(work, share * x, share * y, valley) * share**2 > UNSURE**2
    valley[N_SHOWER] = 0.0 if unsure and _apart(valley, now) > 2 * SAME_SEED else math.inf

    scale, across[N_SHOWER] = work.images[0].impact_scale, math.inf
    if nearest < ROUND_WITHIN:
        move = nearest + BESIDE
        if valley[N_SHOWER] > 0:
            _along_valley(work, (BESIDE - nearest) * nearest_x, (BESIDE - nearest) * nearest_y, valley)
            valley[N_SHOWER] = 0.0
    elif math.hypot(unit_x, unit_y) > PARALLEL * n_images and POOL_EDGE[0] < nearest * scale < POOL_EDGE[1]:
        move = nearest - INSIDE_POOL / scale
    else:
        return
    _along_valley(work, -move * nearest_x, -move * nearest_y, across)
    across[N_SHOWER] = 0.0


@hot
def fit_seeds(
    work: Workspace, n_images: int, n_seeds: int, objective: Objective, axes: np.ndarray, controls: Controls
) -> tuple[float, int, bool]:
    """Fit from the ranked seeds, and leave the result at NOW. Returns what `minimise` does."""
    seeds, now, best = work.seeds, work.points[NOW], work.points[BEST]
    lowest, reach, evaluations, tolerance = math.inf, math.inf, 0, controls.tolerance
    seeds[-1, N_SHOWER] = seeds[-2, N_SHOWER] = math.inf
    for attempt in range(n_seeds + 2):
        seed = seeds[0]
        for other in range(n_seeds):
            seed = seeds[other] if seeds[other, N_SHOWER] < seed[N_SHOWER] else seed
        is_seed = seed[N_SHOWER] < reach
        if is_seed:
            reach = min(reach, seed[N_SHOWER] + (SEED_REACH if objective.learned else POISSON_SEED_REACH))
        elif min(seeds[-1, N_SHOWER], seeds[-2, N_SHOWER]) == 0 and reach > -math.inf:
            seed = seeds[-2] if seeds[-2, N_SHOWER] == 0 else seeds[-1]
        else:
            break
        seed[N_SHOWER] = value = math.inf
        if attempt > 0 and is_seed and _apart(seed, best) < SAME_SEED:
            continue
        copy_row(seed, now)
        for done in range(MAX_ROUNDS):  # the densities are shaped for the start, so fit again from the result
            settle(work, n_images, objective.templates, axes)
            rough = Controls(controls.max_iterations, tolerance * (1.0 if done else FIRST_TOLERANCE), controls.held)
            value, count, _ = minimise(work, n_images, objective, False, rough)
            evaluations += count
            if attempt == 0 and objective.learned:
                misfit = _misfit(work, n_images)
                # Where the model cannot fit, as for most hadrons, errors are larger and other minima no better.
                tolerance = controls.tolerance * max(1.0, misfit - 1)
                reach = -math.inf if misfit > HOPELESS_MISFIT else reach
            if (done and count <= 2) or value > lowest + HOPELESS_GAP or (attempt and _apart(now, best) < SAME_SEED):
                break
        if value < lowest:
            lowest = value
            copy_row(now, best)
            if n_seeds > 1:
                _set_probes(work, n_images, controls.held)
    if not lowest < math.inf:
        return math.nan, evaluations, False
    start_at(work, n_images, objective.templates, axes, best)
    final = Controls(controls.max_iterations, tolerance, controls.held)
    value, count, converged = minimise(work, n_images, objective, True, final)
    return value, evaluations + count, converged


@hot
def judge(
    work: Workspace,
    n_images: int,
    templates: Templates,
    axes: np.ndarray,
    limits: Limits,
    held: np.ndarray,
    converged: bool,
) -> int:
    """The status of the fit that ended at NOW. `work.solved` is left holding its covariance."""
    shower = work.points[NOW]
    cos_zenith, inside = cos_zenith_of(axes, shower), 0
    log_energy = shower[LOG_ENERGY] + templates.energy_power * math.log(cos_zenith)
    for n in range(n_images):
        dx, dy = offset_to_axis(work.images[n], shower)
        inside += templates.impact[0] <= math.hypot(dx, dy) * cos_zenith <= templates.impact[-1]
    if not math.hypot(shower[SOURCE_X], shower[SOURCE_Y]) <= limits.max_offset:
        return Status.OUTSIDE_FIELD.value
    if not limits.min_cos_zenith <= cos_zenith <= limits.max_cos_zenith:
        return Status.ZENITH_BEYOND_GRID.value
    if inside < 2:
        return Status.IMPACT_BEYOND_GRID.value
    if not templates.log_energy[0] <= log_energy <= templates.log_energy[-1]:
        return Status.ENERGY_BEYOND_GRID.value
    if not converged:
        return Status.NOT_CONVERGED.value
    solvable = solve(work.systems[NOW], 0.0, held, work.solved) >= 0
    variance = work.solved[SOURCE_X, N_SHOWER + 1 + SOURCE_X] + work.solved[SOURCE_Y, N_SHOWER + 1 + SOURCE_Y]
    return Status.GOOD.value if solvable and variance < limits.max_offset**2 else Status.NO_COVARIANCE.value
