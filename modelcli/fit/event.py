"""The fit of one event, stage by stage: the best seeds on the pixels near the images, then one of them on all pixels."""

import math
from typing import NamedTuple

import numpy as np

from modelcli.fit.geometry import cos_zenith_of, offset_to_axis
from modelcli.fit.minimise import Controls, copy_row, minimise, solve
from modelcli.fit.objective import Objective, evaluate, settle
from modelcli.fit.status import Status
from modelcli.fit.workspace import BEST, LOG_ENERGY, N_SHOWER, NOW, SOURCE_X, SOURCE_Y, Workspace
from modelcli.kernel import hot
from modelcli.templates.bank import Templates

SAME_SEED = 0.05  # deg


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
def fit_seeds(
    work: Workspace, n_images: int, n_seeds: int, objective: Objective, axes: np.ndarray, controls: Controls, tune
) -> tuple[float, int, bool]:
    """Fit from the ranked seeds, and leave the result at NOW. Returns what `minimise` does."""
    rough = Controls(controls.max_iterations, tune[0] * controls.tolerance, controls.held)
    seeds, best, lowest, first, evaluations = work.seeds, work.points[BEST], math.inf, math.inf, 0
    for attempt in range(int(tune[1])):
        s = 0
        for other in range(n_seeds):
            s = other if seeds[other, N_SHOWER] < seeds[s, N_SHOWER] else s
        if not seeds[s, N_SHOWER] < first + tune[2]:
            break
        first, seeds[s, N_SHOWER] = min(first, seeds[s, N_SHOWER]), math.inf
        if attempt and _apart(seeds[s], best) < tune[3]:
            continue
        copy_row(seeds[s], work.points[NOW])
        value = math.inf
        for _ in range(int(tune[4])):  # the densities were shaped for the start, so fit again from the result
            settle(work, n_images, objective.templates, axes)
            value, count, _ = minimise(work, n_images, objective, False, rough)
            evaluations += count
            if count <= tune[5]:
                break
        if value < lowest:
            lowest = value
            copy_row(work.points[NOW], best)
    if not lowest < math.inf:
        return math.nan, evaluations, False
    start_at(work, n_images, objective.templates, axes, best)
    value, count, converged = minimise(work, n_images, objective, True, controls)
    return value, evaluations + count + int(tune[6]) * count, converged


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
