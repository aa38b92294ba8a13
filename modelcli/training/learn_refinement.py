"""Learning the modes and pixel weights of reco/refinement.py, so that its step lands nearest the truth."""

import numpy as np

from modelcli.likelihood.network import Network, forward
from modelcli.reco.fit.workspace import DEPTH, N_SHOWER
from modelcli.reco.refinement import (
    DETAIL_ROWS,
    N_BASIS,
    N_GLOBAL,
    N_MODES,
    N_ODD_MODES,
    ODD,
    SHOWER_UNITS,
    Refinement,
    Step,
    project,
    starting_refinement,
)
from modelcli.training.optimise import backward, descend

EVENTS_PER_STEP = 128
STEPS, RATE, DECAY = 1200, 0.03, 2e-3
# The loss is Σ weight × ln(miss² + scale²) over direction, core, ln E and depth: a few wild events cannot rule it.
GROUPS = ((slice(0, 2), 1.0, 0.035), (slice(2, 4), 0.3, 8.0), (slice(4, 5), 0.35, 0.07), (slice(5, 6), 0.1, 0.7))


def loss_and_gradient(
    refinement: Refinement, images: np.ndarray, pixels: np.ndarray, shower: np.ndarray, truth: np.ndarray
) -> tuple[float, list[np.ndarray]]:
    """The mean loss of some events and its gradient, by the adjoint of the step's linear system."""
    network, detail = Network(*refinement[4:]), np.empty((DETAIL_ROWS, images["n_kept"].sum()), np.float32)
    step = Step(refinement, images, project(images, pixels, network, detail), shower[:, DEPTH])
    miss, by_solution, loss = np.nan_to_num(shower + step.move - truth), np.zeros((len(shower), N_GLOBAL, 1)), 0.0
    for part, weight, scale in GROUPS:
        squared = (miss[:, part] ** 2).sum(axis=1, keepdims=True) + scale**2
        by_solution[:, part, 0] = 2 * weight * miss[:, part] * SHOWER_UNITS[part] / squared / len(shower)
        loss += weight * float(np.log(squared).mean())

    adjoint = step.inverse @ by_solution
    solution, dual = step.solution[step.owner], adjoint[step.owner]
    own, own_dual = step.own_step - step.coupling @ solution, -step.coupling @ dual
    moved, local_dual = step.modes @ own + step.chain @ solution, step.modes @ own_dual + step.chain @ dual
    left_over, pushed = step.information @ moved + step.gradient, step.information @ local_dual
    by_modes = -(left_over @ own_dual.mT + pushed @ own.mT) * (ODD[:, None] == (np.arange(N_MODES) < N_ODD_MODES))
    by_shared = -(left_over @ dual.mT + pushed @ solution.mT)[:, :, N_SHOWER:] * ~ODD[:, None]
    gradients = [np.tensordot(step.features, by, (0, 0)) for by in (by_modes, by_shared, -pushed[:, :, 0] * ~ODD)]

    (centre, steepness), on_depth = refinement.depth_prior, adjoint[:, DEPTH, 0] * SHOWER_UNITS[DEPTH]
    depth_miss = shower[:, DEPTH] + step.move[:, DEPTH] - centre
    gradients.append(np.array([steepness**2 * on_depth.sum(), -2 * steepness * on_depth @ depth_miss]))

    basis, inputs, (score, information) = detail[:N_BASIS], detail[N_BASIS:-2], detail[-2:]
    change, dual_change = (
        np.einsum("bp,bp->p", basis, np.repeat(v.T.astype(np.float32), images["n_kept"], axis=1))
        for v in (moved[:, :, 0] + step.offset, local_dual[:, :, 0])
    )
    by_weight = -dual_change * (score + information * change)
    return loss, gradients + backward(network, inputs, forward(network, inputs)[1], by_weight[None])


def learn_refinement(images: np.ndarray, pixels: np.ndarray, shower: np.ndarray, truth: np.ndarray) -> Refinement:
    """`images["event"]` indexes `shower`, the likelihood's maxima, and `truth`; each event has images."""
    rng = np.random.default_rng(0)

    def gradient(_: int, weights: list[np.ndarray]) -> list[np.ndarray]:
        chosen = np.sort(rng.permutation(len(shower))[:EVENTS_PER_STEP])
        mine = images[np.isin(images["event"], chosen)]
        gradients = loss_and_gradient(Refinement(*weights), mine, pixels, shower[chosen], truth[chosen])[1]
        for g, w in zip(gradients[:3], weights, strict=False):
            g[:] += 2 * DECAY * w
            g[0] -= 1.6 * DECAY * w[0]  # the part that all images have in common is the best known
        gradients[-1] += 2 * DECAY * weights[-1]
        norm = np.sqrt(sum((g**2).sum() for g in gradients))
        return [g / max(norm, 1.0) for g in gradients]

    return Refinement(*descend(list(starting_refinement()), gradient, STEPS, RATE))
