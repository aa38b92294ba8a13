"""Levenberg-Marquardt (paper, 3.5), with the Fisher information for the matrix of second derivatives."""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import hot
from modelcli.reco.fit.elimination import copy_row, eliminate
from modelcli.reco.fit.geometry import ROUND_WITHIN, offset_to_axis
from modelcli.reco.fit.objective import Objective, evaluate
from modelcli.reco.fit.workspace import N_SHOWER, NOW, TRIAL, Workspace

# The longest step in each parameter: deg, deg, m, m, ln E, radiation lengths.
MAX_STEP = np.array([0.4, 0.4, 100.0, 100.0, 0.7, 2.0])
MAX_STALLS = 4
# Interpolation leaves kinks, where the gradient never vanishes but no step gains. A stall there is a minimum only if
# the step that is left is small: within the errors, where it would gain N_SHOWER, or within this many tolerances.
STALL_GAIN = 30.0
MAX_STRETCH = 3.0


class Controls(NamedTuple):
    max_iterations: int  # 0 only evaluates the start
    tolerance: float
    held: np.ndarray  # bool for each of the shower's parameters; only calibrations hold any


@hot
def solve(system: np.ndarray, damping: float, held: np.ndarray, solved: np.ndarray) -> float:
    """Fill `solved` by Gauss-Jordan elimination, and return the gain that the step promises; NaN if there is none."""
    for j in range(N_SHOWER):
        for k in range(solved.shape[1]):
            solved[j, k] = system[j, k] if k <= N_SHOWER else 1.0 * (k == N_SHOWER + 1 + j)
        solved[j, j] = 1e30 if held[j] else system[j, j] * (1 + damping) + 1e-6 / MAX_STEP[j] ** 2
    return eliminate(solved, N_SHOWER)


@hot
def _is_at_a_telescope(work: Workspace, n_images: int) -> bool:
    """There the image turns about its source, and the derivatives promise gains that do not exist."""
    for n in range(n_images):
        dx, dy = offset_to_axis(work.images[n], work.points[NOW])
        if math.hypot(dx, dy) < ROUND_WITHIN:
            return True
    return False


@hot
def minimise(
    work: Workspace, n_images: int, objective: Objective, whole: bool, controls: Controls
) -> tuple[float, int, bool]:
    """Move NOW to a minimum. Returns the objective, the number of evaluations and whether it converged.

    After a fit of the `whole` cameras, the pixels hold the model at the result.
    """
    now, trial, solved = work.points[NOW], work.points[TRIAL], work.solved
    value = evaluate(work, n_images, objective, NOW, whole, True)
    evaluations, damping, stretch, converged, at_trial = 1, 0.0, 1.0, controls.max_iterations == 0, False
    stalls = 0
    while evaluations <= controls.max_iterations and not converged and stalls < 2 * MAX_STALLS:
        # Only the undamped step tells how far the minimum is: damping hides the long valleys of distant showers.
        remaining = solve(work.systems[NOW], 0.0, controls.held, solved)
        converged = remaining < controls.tolerance
        if converged or not remaining >= 0:
            break
        promised = solve(work.systems[NOW], damping, controls.held, solved) if damping else remaining
        length = stretch
        for j in range(N_SHOWER):
            length = min(length, MAX_STEP[j] / (abs(solved[j, N_SHOWER]) + 1e-30))
        for j in range(N_SHOWER):
            trial[j] = now[j] - length * solved[j, N_SHOWER]
        gained = value - evaluate(work, n_images, objective, TRIAL, whole, False)
        evaluations, at_trial = evaluations + 1, not gained > 0
        stalls = 0 if gained >= controls.tolerance else stalls + 1
        stalled = stalls >= (MAX_STALLS if remaining > 3 * controls.tolerance else 1)
        converged = stalled and remaining < max(N_SHOWER, STALL_GAIN * controls.tolerance)
        converged = converged or (stalls == 2 * MAX_STALLS and _is_at_a_telescope(work, n_images))
        if gained > 0:
            value -= gained
            copy_row(trial, now)
            for j in range(N_SHOWER):
                copy_row(work.systems[TRIAL, j], work.systems[NOW, j])
        # Where the model fits badly, as for hadrons, the information misjudges the curvature. The parabola through
        # the two values says by how much, and the next step is stretched to match.
        curvature = (2 * length - gained / promised) / length**2
        stretch = 1 / min(max(curvature, 1 / MAX_STRETCH), MAX_STRETCH) if gained > 0 else min(length, 1.0) * 0.5
        damping = (damping / 8 if damping > 0.002 else 0.0) if gained > 0 else max(10 * damping, 0.002)
    if at_trial and whole:
        evaluate(work, n_images, objective, NOW, whole, False)
    return value, evaluations, converged
