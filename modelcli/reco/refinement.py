"""The fit's last step, which allows for the ways in which whole images differ from the mean shower.

The likelihood takes pixels as independent, but they fluctuate together: one image is brighter than its template,
another wider, bent or shifted. Each such pattern is a basis function on ln μ. A few mixtures of them, the modes,
get unit normal priors; some belong to one image and some to all images of an event. One Gauss-Newton step from the
likelihood's maximum then solves for the modes and the shower together: a generalised least-squares fit. The modes,
and a weight for each pixel, are learned by training/learn_refinement.py.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import f32, fast_exp, kernel
from modelcli.likelihood.network import Network, constant_network
from modelcli.likelihood.ranges import Ranges, energy_input, impact_input, pool_input
from modelcli.likelihood.student import INPUT, N_HIDDEN, N_INPUTS, OUTPUT, describe_places, run_network
from modelcli.reco.fit.geometry import IMPACT, TURN
from modelcli.reco.fit.workspace import DEPTH, N_SHOWER
from modelcli.templates.block import (
    ACROSS,
    ALONG,
    BLOCK,
    BLOCK_SIZE,
    INFORMATION,
    MU,
    N_KEPT,
    N_LOCAL,
    ROW,
    SCORE,
    SLOPE,
)

KEEP_ABOVE = 0.3  # p.e. of the model; fainter pixels take no part
N_BASIS = 18
# Mirroring an image about its axis turns the sign of these basis functions, so no mode mixes them with the others.
ODD = np.isin(np.arange(N_BASIS), (1, 2, 9, 12, 14))
N_ODD_MODES, N_MODES, N_SHARED = 3, 8, 2
N_FEATURES = 6
N_GLOBAL = N_SHOWER + N_SHARED
LOCAL_UNITS = np.array([0.02, 0.01, 0.01, 5.0, 0.1, 0.3])  # of the first basis functions: the local parameters
SHOWER_UNITS = np.array([0.05, 0.05, 10.0, 10.0, 0.1, 0.5])
STEP_RESTRAINT = 3e-3  # a unit of the shower's step costs this much, which bounds it where the images say little
DETAIL_ROWS = N_BASIS + N_INPUTS + 2  # then the weighted score and information


class Refinement(NamedTuple):
    """What is learned. The first axis of the first three runs over an image's `features`."""

    modes: np.ndarray  # (N_FEATURES, N_BASIS, N_MODES)
    shared: np.ndarray  # (N_FEATURES, N_BASIS, N_SHARED)
    offset: np.ndarray  # (N_FEATURES, N_BASIS): the modes' mean
    depth_prior: np.ndarray  # its centre, and 1/σ
    hidden: np.ndarray  # the network for ln of a pixel's weight
    output: np.ndarray


def starting_refinement() -> Refinement:
    rng = np.random.default_rng(0)
    modes, shared = np.zeros((N_FEATURES, N_BASIS, N_MODES)), np.zeros((N_FEATURES, N_BASIS, N_SHARED))
    modes[0] = rng.normal(0, 0.2, (N_BASIS, N_MODES)) * (ODD[:, None] == (np.arange(N_MODES) < N_ODD_MODES))
    shared[0] = rng.normal(0, 0.1, (N_BASIS, N_SHARED)) * ~ODD[:, None]
    weights = constant_network(N_INPUTS, N_HIDDEN, (0.0,))
    return Refinement(modes, shared, np.zeros((N_FEATURES, N_BASIS)), np.array([1.2, 0.7]), *weights)


@kernel
def _fill_basis(block: np.ndarray, count: int, centre: float, narrowing: float, basis: np.ndarray) -> None:
    """Fill `basis` (N_BASIS rows) for a block's pixels. `centre` is that of the model's light, in deg along the axis.

    The first N_LOCAL functions are the changes of ln μ with the local parameters; the others are built from them.
    """
    for a in range(N_LOCAL):
        slope, unit = block[SLOPE + a * ROW :], f32(LOCAL_UNITS[a])
        for i in range(count):
            basis[a * ROW + i] = slope[i] * unit
    for i in range(count):
        along, across, deeper = basis[i], basis[ROW + i] * f32(narrowing), basis[5 * ROW + i]
        light, age, edge = block[INPUT + i], block[INPUT + ROW + i], block[INPUT + 2 * ROW + i]
        reach = block[ALONG + i] - f32(centre)
        basis[6 * ROW + i] = f32(0.1)  # brighter
        basis[7 * ROW + i] = f32(10) * basis[ROW + i] * block[ACROSS + i] - f32(0.1)  # wider
        basis[8 * ROW + i] = f32(5) * along * reach  # longer
        basis[9 * ROW + i] = f32(3) * across * reach * reach  # bent
        basis[10 * ROW + i] = f32(2) * deeper * deeper  # a broader profile in depth
        basis[11 * ROW + i], basis[12 * ROW + i], basis[13 * ROW + i] = f32(0.1) * light, across * light, along * light
        basis[14 * ROW + i], basis[15 * ROW + i], basis[16 * ROW + i] = across * age, f32(0.1) * edge, along * edge
        basis[17 * ROW + i] = f32(0.1) * age


@kernel
def _add_products(
    basis: np.ndarray, score: np.ndarray, information: np.ndarray, count: int, system: np.ndarray
) -> None:
    """The lower triangle, six columns at a time, and the gradient."""
    for a in range(N_BASIS):
        mine = basis[a * ROW :]
        for first in range(0, a + 1, 6):
            others = basis[first * ROW :]
            s0 = s1 = s2 = s3 = s4 = s5 = f32(0)
            for i in range(count):
                weight = mine[i] * information[i]
                s0, s1, s2 = s0 + weight * others[i], s1 + weight * others[ROW + i], s2 + weight * others[2 * ROW + i]
                s3, s4 = s3 + weight * others[3 * ROW + i], s4 + weight * others[4 * ROW + i]
                s5 += weight * others[5 * ROW + i]
            for b, value in enumerate((s0, s1, s2, s3, s4, s5)):
                system[a, first + b] += value
        gradient = f32(0)
        for i in range(count):
            gradient += mine[i] * score[i]
        system[a, N_BASIS] += gradient


@kernel
def project(images: np.ndarray, pixels: np.ndarray, network: Network, ranges: Ranges, detail: np.ndarray) -> np.ndarray:
    """Each image's information and gradient in the basis, shaped (image, N_BASIS, N_BASIS + 1).

    `images` (FITTED_IMAGE) point into `pixels` (pixel, N_KEPT), and `network` gives ln of each pixel's weight.
    For training, `detail` is filled with DETAIL_ROWS values of each pixel, unless it is empty.
    """
    systems, done = np.zeros((len(images), N_BASIS, N_BASIS + 1)), 0
    block, basis = np.zeros(BLOCK_SIZE, np.float32), np.zeros(N_BASIS * ROW, np.float32)
    score, information = block[SCORE:], block[INFORMATION:]
    for n in range(len(images)):
        image, system, light, moment = images[n], systems[n], 1e-9, 0.0
        kept = pixels[image.first_kept : image.first_kept + image.n_kept]
        for i in range(len(kept)):
            light, moment = light + kept[i, MU // ROW], moment + kept[i, MU // ROW] * kept[i, ALONG // ROW]
        for start in range(0, len(kept), BLOCK):
            part = kept[start : start + BLOCK]
            count = len(part)
            for i in range(count):
                for column in range(ALONG // ROW, N_KEPT):
                    block[column * ROW + i] = part[i, column]
            far, bright = impact_input(ranges, image.impact), energy_input(ranges, image.log_energy)
            describe_places(block, count, far, bright, image.impact_scale)
            run_network(block, count, network)
            for i in range(count):
                weight = fast_exp(block[OUTPUT + i])
                block[SCORE + i] *= weight
                block[INFORMATION + i] *= weight
            _fill_basis(block, count, moment / light, image.impact_scale, basis)
            _add_products(basis, score, information, count, system)
            for row in range(DETAIL_ROWS if detail.size else 0):
                if row < N_BASIS + N_INPUTS:
                    source = basis[row * ROW :] if row < N_BASIS else block[INPUT + (row - N_BASIS) * ROW :]
                else:
                    source = score if row == N_BASIS + N_INPUTS else information
                target = detail[row, done:]
                for i in range(count):
                    target[i] = source[i]
            done += count
        for a in range(N_BASIS):
            for b in range(a):
                system[b, a] = system[a, b]
    return systems


class Problem(NamedTuple):
    """What the step needs of each image, besides its pixels' system. The shower is in SHOWER_UNITS throughout."""

    features: Any  # (image, N_FEATURES): what the modes depend on, linearly
    chain: Any  # (image, N_BASIS, N_SHOWER): how much of each basis function a step of the shower makes
    time_slope: Any  # (image, N_GLOBAL): how the step changes the time gradient's pull
    time_pull: Any  # (image)


def pose(images: np.ndarray, ranges: Ranges, type_code: np.ndarray) -> Problem:
    """From FITTED_IMAGE records."""
    far, bright = impact_input(ranges, images["impact"]), energy_input(ranges, images["log_energy"])
    features = [np.ones(len(far)), far, bright, pool_input(ranges, images["impact"]), far * bright]
    local, chain = images["chain"] * SHOWER_UNITS, np.zeros((len(images), N_BASIS, N_SHOWER))
    chain[:, :N_LOCAL] = local / LOCAL_UNITS[:, None]
    time_slope = np.zeros((len(images), N_GLOBAL))
    time_slope[:, :N_SHOWER] = (
        images["time_by_turn"][:, None] * local[:, TURN] + images["time_by_impact"][:, None] * local[:, IMPACT]
    )
    return Problem(np.column_stack([*features, type_code[images["kind"]]]), chain, time_slope, images["time_pull"])


class Step(NamedTuple):
    """The solved system. Its N_GLOBAL unknowns are the shower's step, in SHOWER_UNITS, and the shared modes."""

    solution: Any  # (event, N_GLOBAL)
    inverse: Any  # (event, N_GLOBAL, N_GLOBAL): its covariance
    information: Any  # (image, N_GLOBAL, N_GLOBAL): what each image says of the unknowns
    pull: Any  # (image, N_GLOBAL): each image's gradient by them
    response: Any  # (image, N_GLOBAL, N_LOCAL): how that changes if the image is shifted in a local parameter

    @property
    def move(self) -> Any:
        """To add to the shower's parameters."""
        return self.solution[:, :N_SHOWER] * SHOWER_UNITS

    @property
    def covariance(self) -> Any:
        return self.inverse[:, :N_SHOWER, :N_SHOWER] * np.outer(SHOWER_UNITS, SHOWER_UNITS)


def solve_step(
    refinement: Refinement, problem: Problem, systems: Any, depth: Any, total: Callable[[Any], Any], xp: Any = np
) -> Step:
    """Solve for all events at once, with the arrays of NumPy or, for training, of JAX (`xp`).

    `systems` come from `project`, and `depth` is each event's at the maximum. `total` sums over each event's images.
    """
    # 1. Each image's modes, from its features.
    own_modes, shared_modes, offset = (xp.einsum("if,f...->i...", problem.features, table) for table in refinement[:3])
    information = systems[:, :, :N_BASIS]
    gradient = systems[:, :, N_BASIS:] + information @ offset[:, :, None]

    # 2. Its normal equations for its own modes, and then the event's unknowns.
    columns = xp.concatenate([own_modes, problem.chain, shared_modes], axis=2)
    weighted = columns.mT @ information
    matrix, sides = weighted @ columns, xp.concatenate([columns.mT @ gradient, weighted[:, :, :N_LOCAL]], axis=2)
    equations = xp.concatenate([matrix[:, :, N_MODES:], sides], axis=2)

    # 3. Eliminate its own modes, whose prior is the unit matrix: what is left is the Schur complement.
    eliminated = xp.linalg.solve(matrix[:, :N_MODES, :N_MODES] + xp.eye(N_MODES), equations[:, :N_MODES])
    reduced = equations[:, N_MODES:] - matrix[:, N_MODES:, :N_MODES] @ eliminated
    slope = problem.time_slope
    by_image = reduced[:, :, :N_GLOBAL] + slope[:, :, None] * slope[:, None, :]
    pull = reduced[:, :, N_GLOBAL] + slope * problem.time_pull[:, None]

    # 4. Add up the images and the priors, and solve.
    centre, steepness = refinement.depth_prior
    on_depth = xp.eye(N_GLOBAL)[DEPTH] * steepness * SHOWER_UNITS[DEPTH]
    prior = xp.diag(xp.asarray([STEP_RESTRAINT] * N_SHOWER + [1.0] * N_SHARED) + on_depth**2)
    inverse = xp.linalg.inv(total(by_image) + prior)
    whole_pull = total(pull) + on_depth * steepness * (depth - centre)[:, None]
    return Step(-(inverse @ whole_pull[:, :, None])[:, :, 0], inverse, by_image, pull, reduced[:, :, N_GLOBAL + 1 :])
