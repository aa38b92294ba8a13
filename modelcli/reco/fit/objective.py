"""-2 ln L of an event (paper, 3.4), with its gradient and Fisher information."""

import math
from typing import NamedTuple

import numpy as np

from modelcli.kernel import clamp, f32, hot
from modelcli.likelihood.network import Network
from modelcli.likelihood.poisson import PoissonTables, poisson_terms
from modelcli.likelihood.saturation import censor
from modelcli.likelihood.student import describe_places, run_network, shape_density, shower_terms
from modelcli.reco.fit.geometry import cos_zenith_of, nearness, place_image
from modelcli.reco.fit.load_images import block_count
from modelcli.reco.fit.workspace import DEPTH, LOG_ENERGY, N_SHOWER, NOW, Workspace
from modelcli.templates.bank import N_NODES, Templates
from modelcli.templates.block import BLOCK, INFORMATION, N_LOCAL, ROW, SCORE, SLOPE, TERM
from modelcli.templates.interpolate import blend, nodes_within, sample

DEPTH_REACH = 3.0  # radiation lengths past the grid's ends, where a wall stops the extrapolation
WALL_SOFTNESS = 0.3


class Objective(NamedTuple):
    """All that the likelihood depends on besides the event."""

    templates: Templates
    learned: bool  # the term of likelihood/student.py, or else the paper's
    poisson: PoissonTables
    network: Network
    depth_prior: tuple[float, float, float]  # its peak, and 1/σ below and above


@hot
def settle(work: Workspace, n_images: int, templates: Templates, axes: np.ndarray) -> None:
    """Set, for the point NOW, what changes so slowly with the parameters that a stage of the fit holds it fixed."""
    shower = work.points[NOW]
    cos_zenith = cos_zenith_of(axes, shower)
    log_cos, (upper, lower) = math.log(cos_zenith), templates.log_cos_zenith
    for n in range(n_images):
        image = work.images[n]
        # A nearer shower looks like one at a larger impact, and brighter.
        closer = nearness(image, axes, shower, cos_zenith)
        image.zenith_weight = clamp((log_cos - upper) / (lower - upper), -3.0, 4.0)
        image.impact_scale, image.energy_shift = cos_zenith * closer, templates.energy_power * log_cos
        image.log_scale = image.efficiency + 2 * math.log(closer)


@hot
def _accumulate(block: np.ndarray, count: int, local: np.ndarray) -> float:
    """Add a block's information and gradient to `local`, and return the sum of its terms."""
    for a in range(N_LOCAL):
        slope = block[SLOPE + a * ROW :]
        s0 = s1 = s2 = s3 = s4 = s5 = gradient = f32(0)
        for i in range(count):
            weight = slope[i] * block[INFORMATION + i]
            s0, s1 = s0 + weight * block[SLOPE + i], s1 + weight * block[SLOPE + ROW + i]
            s2, s3 = s2 + weight * block[SLOPE + 2 * ROW + i], s3 + weight * block[SLOPE + 3 * ROW + i]
            s4, s5 = s4 + weight * block[SLOPE + 4 * ROW + i], s5 + weight * block[SLOPE + 5 * ROW + i]
            gradient += slope[i] * block[SCORE + i]
        for b, value in enumerate((s0, s1, s2, s3, s4, s5, gradient)):
            local[a, b] += value
    total = 0.0
    for i in range(count):
        total += block[TERM + i]
    return total


@hot
def _add_chained(local: np.ndarray, chain: np.ndarray, weighted: np.ndarray, system: np.ndarray) -> None:
    """The chain rule, from an image's local parameters to the shower's."""
    for a in range(N_LOCAL):
        for k in range(N_SHOWER):
            total = 0.0
            for b in range(N_LOCAL):
                total += local[a, b] * chain[b, k]
            weighted[a, k] = total
    for j in range(N_SHOWER):
        for k in range(N_SHOWER + 1):
            total = 0.0
            for a in range(N_LOCAL):
                total += chain[a, j] * (weighted[a, k] if k < N_SHOWER else local[a, N_LOCAL])
            system[j, k] += total


@hot
def _depth_penalty(prior: tuple[float, float, float], nodes: np.ndarray, depth: float, system: np.ndarray) -> float:
    peak, below, above = prior
    beyond, total = depth - clamp(depth, nodes[0] - DEPTH_REACH, nodes[-1] + DEPTH_REACH), 0.0
    wall = 1 / WALL_SOFTNESS if beyond else 0.0
    for miss, steepness in ((depth - peak, below if depth < peak else above), (beyond, wall)):
        system[DEPTH, DEPTH] += steepness**2
        system[DEPTH, N_SHOWER] += steepness**2 * miss
        total += (steepness * miss) ** 2
    return total


@hot
def _clear(matrix: np.ndarray) -> None:
    for j in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            matrix[j, k] = 0.0


@hot
def evaluate(work: Workspace, n_images: int, objective: Objective, point: int, whole: bool, reshape: bool) -> float:
    """The objective at NOW or TRIAL, whose system is filled.

    It covers the `whole` cameras or only the pixels near the images. With `reshape`, the pixels' densities are first
    shaped for this point; they then stay as they are.
    """
    shower, system, total = work.points[point], work.systems[point], 0.0
    _clear(system)
    for n in range(n_images):
        image = work.images[n]
        place = place_image(image, shower, work.chain[0])
        nodes = (0, N_NODES) if whole else nodes_within(place, image.near_x, image.near_y, image.near_radius)
        blend(objective.templates, image.kind, image.zenith_weight, place, work.sheet, nodes)
        _clear(work.local)
        n_pixels = image.n_pixels if whole else image.n_near
        for b in range(block_count(n_pixels)):
            block, count = work.blocks[image.first_block + b], min(BLOCK, n_pixels - b * BLOCK)
            sample(work.sheet, place, block, count)
            if reshape:
                describe_places(block, count, place.impact, shower[LOG_ENERGY], image.impact_scale)
                run_network(block, count, objective.network)
                shape_density(block, count)
            if objective.learned:
                shower_terms(block, count)
            else:
                poisson_terms(block, count, objective.poisson)
            if image.peak >= image.saturation:
                censor(block, count, image.saturation)
            total += _accumulate(block, count, work.local)
        _add_chained(work.local, work.chain[0], work.chain[1], system)
    return total + _depth_penalty(objective.depth_prior, objective.templates.depth, shower[DEPTH], system)
