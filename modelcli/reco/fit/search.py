"""The search for one event's best minimum.

1. Rank the seeds by their objective.
2. Descend from the best one, on the pixels near the images. How well that fits says whether more is worth the time.
3. Descend from the other seeds that were nearly as good, and from the probes around the best minimum so far.
4. Finish the winner on all pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import f32, hot
from modelcli.reco.fit.elimination import copy_row
from modelcli.reco.fit.minimise import Controls, minimise
from modelcli.reco.fit.objective import Objective, evaluate, settle
from modelcli.reco.fit.probes import SAME_SEED, apart, set_probes
from modelcli.reco.fit.workspace import BEST, N_SHOWER, NOW, Workspace
from modelcli.templates.block import BLOCK, CHARGE, LINEAR, MU, NOISE, QUADRATIC

RANK = N_SHOWER  # the column of `work.seeds` with a seed's objective; infinite once it is used up
HOPELESS_GAP = 10.0  # a descent that ends a round this far above the best minimum is given up
RIVAL_FROM = 0.25  # deg from the best minimum


class Effort(NamedTuple):
    """How hard to search."""

    seed_reach: float  # seeds whose objective is within this of the best seed's are fitted too
    sure_from: int  # images whose crossing needs no seeds beside it
    max_probes: int
    max_rounds: int  # of one descent
    first_tolerance: float  # of its first round, times the usual one
    forgiving: bool  # whether a poor `misfit` loosens the tolerance and ends the search
    hopeless_misfit: float  # above this, the first minimum stands
    fatal_misfit: float  # above this, the event is given up


@hot
def start_at(work: Workspace, n_images: int, objective: Objective, axes: np.ndarray, shower: np.ndarray) -> None:
    """Make `shower` (N_SHOWER) the point NOW. `axes` (3, 3) is the frame of the pointing."""
    copy_row(shower, work.points[NOW])
    settle(work, n_images, objective, axes)


@hot
def rank_seeds(work: Workspace, n_images: int, n_seeds: int, objective: Objective, axes: np.ndarray) -> None:
    """Give each seed its objective; infinity to one that repeats an earlier seed or has none."""
    seeds, n_distinct = work.seeds, 0
    for s in range(n_seeds):
        seeds[s, RANK] = 0.0
        for earlier in range(s):
            if apart(seeds[s], seeds[earlier]) < SAME_SEED:
                seeds[s, RANK] = math.inf
        n_distinct += seeds[s, RANK] == 0
    for s in range(n_seeds if n_distinct > 1 else 0):
        if seeds[s, RANK] == 0:
            start_at(work, n_images, objective, axes, seeds[s])
            value = evaluate(work, n_images, objective, NOW, False, True)
            seeds[s, RANK] = value if value < math.inf else math.inf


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
def _loosened(controls: Controls, misfit: float, factor: float) -> Controls:
    """Where the model cannot fit, as for most hadrons, the errors are larger, and so may the tolerance be."""
    return Controls(controls.max_iterations, controls.tolerance * max(1.0, misfit - 1) * factor, controls.held)


@hot
def _descend(
    work: Workspace,
    n_images: int,
    objective: Objective,
    axes: np.ndarray,
    controls: Controls,
    effort: Effort,
    seed: np.ndarray,
) -> None:
    """Use up a seed: fit from it on the pixels near the images, and keep the result at BEST if it is the lowest."""
    search, now, best = work.search[0], work.points[NOW], work.points[BEST]
    is_first, value = search.lowest == math.inf, math.inf
    copy_row(seed, now)
    seed[RANK] = math.inf
    # The densities are shaped for the start of a round, so the next one fits again from its result.
    for done in range(effort.max_rounds):
        settle(work, n_images, objective, axes)
        loosened = _loosened(controls, search.misfit, 1.0 if done else effort.first_tolerance)
        value, count, _ = minimise(work, n_images, objective, False, loosened)
        search.evaluations += count
        if is_first and effort.forgiving:
            search.misfit = _misfit(work, n_images)
        is_lost = value > search.lowest + HOPELESS_GAP or search.misfit > effort.fatal_misfit
        if is_lost or (done and count <= 2) or (not is_first and apart(now, best) < SAME_SEED):
            break
    if not is_first and apart(now, best) > RIVAL_FROM:
        search.rival = min(search.rival, max(value, search.lowest))
    if value < search.lowest:
        search.lowest = value
        copy_row(now, best)
        set_probes(work, n_images, objective.scales.pool_edge, controls.held)


@hot
def _best_of(seeds: np.ndarray) -> int:
    best = 0
    for s in range(len(seeds)):
        best = s if seeds[s, RANK] < seeds[best, RANK] else best
    return best


@hot
def fit_seeds(
    work: Workspace,
    n_images: int,
    n_seeds: int,
    objective: Objective,
    axes: np.ndarray,
    controls: Controls,
    effort: Effort,
) -> tuple[float, bool]:
    """Fit from the first `n_seeds` of the ranked `work.seeds`, and leave the result at NOW.

    Returns the objective there and whether the fit converged. `work.search` tells the rest.
    """
    search, seeds, probes = work.search[0], work.seeds[:n_seeds], work.seeds[-2:]
    search.lowest, search.rival, search.misfit, search.evaluations = math.inf, math.inf, 0.0, 0
    reach = seeds[_best_of(seeds), RANK] + effort.seed_reach

    while seeds[_best_of(seeds), RANK] < reach and search.misfit < effort.hopeless_misfit:
        seed = seeds[_best_of(seeds)]
        if search.lowest < math.inf and apart(seed, work.points[BEST]) < SAME_SEED:
            seed[RANK] = math.inf
        else:
            _descend(work, n_images, objective, axes, controls, effort, seed)
    if not search.lowest < math.inf or search.misfit > effort.fatal_misfit:
        return math.nan, False

    for _ in range(effort.max_probes if n_seeds > 1 and search.misfit < effort.hopeless_misfit else 0):
        if probes[_best_of(probes), RANK] == 0:
            _descend(work, n_images, objective, axes, controls, effort, probes[_best_of(probes)])

    start_at(work, n_images, objective, axes, work.points[BEST])
    value, count, converged = minimise(work, n_images, objective, True, _loosened(controls, search.misfit, 1.0))
    search.evaluations += count
    return value, converged
