"""Sums over the pixels of a fitted image, from which the goodness variables are made (paper, 3.6 to 3.8)."""

import math
from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import f32, hot, inlined
from modelcli.likelihood.poisson import poisson_expectations
from modelcli.likelihood.student import shower_expectations, skew_shift
from modelcli.likelihood.suppression import likely_charge, surprise
from modelcli.reco.fit.load_images import block_count
from modelcli.reco.fit.objective import Objective
from modelcli.reco.fit.workspace import Workspace
from modelcli.templates.block import (
    ACROSS,
    ALONG,
    BLOCK,
    CHARGE,
    DROPPED,
    LINEAR,
    MU,
    NOISE,
    PIXEL,
    QUADRATIC,
    ROW,
    SCRATCH,
    SKEW,
    TERM,
    X,
    Y,
)

AMPLITUDE_THRESHOLD = 4.0  # p.e. of the model: the pixels whose measured charges make the amplitude
CORE_THRESHOLD = 0.01  # p.e. of the model (paper, 3.8)
PULL_SOFTENING = 1.0  # p.e.² added to V, so that single night-sky photons are no excess under a dark sky
EXCESS_PULL = 3.5
HALO_ACROSS, HALO_START, HALO_END = 0.8, -1.0, 2.0  # deg

# A "deviation" is the term less its mean. A "pull" is (s - μ) / √V.
SUMS = (
    *("pixels", "deviation", "variance", "null"),  # of all pixels, with no pedestal correction; null is s²/σp² - 1
    *("shower_deviation", "shower_variance", "background_deviation", "background_variance"),
    *("amplitude", "amplitude_x", "amplitude_y", "model_amplitude"),
    *("core_deviation", "core_weight", "bright_deviation", "bright_pixels"),
    *("halo_pull", "halo_pixels", "excess", "noise"),
)
SUMS_TYPE = np.dtype([(name, float) for name in SUMS])
MEAN, VARIANCE, IN_CORE, SHIFT, WIDENING = (SCRATCH + i * ROW for i in range(5))


class Corrections(NamedTuple):
    """For the pedestals of a batch, what their true shape does to the term of a pixel without light."""

    shift: np.ndarray  # (pedestal pixel, gain): on its mean
    widening: np.ndarray  # and, as a share, on its variance
    rows: int  # of neighbours that join the shower's core


@hot
def _mark_core(work: Workspace, image: Any, neighbours: np.ndarray, rows: int) -> None:
    """Set IN_CORE."""
    marks = work.charge
    for pixel in range(len(neighbours) + 1 if rows else 0):
        marks[pixel] = 0
    for b in range(block_count(image.n_pixels)):
        block, count = work.blocks[image.first_block + b], min(BLOCK, image.n_pixels - b * BLOCK)
        for i in range(count):
            block[IN_CORE + i] = block[MU + i] > f32(CORE_THRESHOLD)
        for i in range(count if rows else 0):
            marks[int(block[PIXEL + i])] = block[IN_CORE + i]
    for row in range(1, rows + 1):
        for pixel in range(len(neighbours)):
            for other in neighbours[pixel]:
                if marks[pixel] == 0 and marks[other] == row:
                    marks[pixel] = row + 1
    for b in range(block_count(image.n_pixels) if rows else 0):
        block = work.blocks[image.first_block + b]
        for i in range(min(BLOCK, image.n_pixels - b * BLOCK)):
            block[IN_CORE + i] = marks[int(block[PIXEL + i])] > 0


@inlined
def _pedestal_share(mu: Any, noise: Any) -> Any:
    return noise / (noise + f32(1.5) * mu)


@hot
def _add_goodness(block: np.ndarray, count: int, saturation: float, sums: Any) -> None:
    pixels = deviations = variances = null = shower = shower_variance = every = every_variance = f32(0)
    core = core_weight = bright = bright_pixels = f32(0)
    for i in range(count):
        mu, noise, charge = block[MU + i], block[NOISE + i], block[CHARGE + i]
        used = f32(1) if charge < f32(saturation) else f32(0)
        deviation, variance = used * (block[TERM + i] - block[MEAN + i]), used * block[VARIANCE + i]
        pixels, deviations, variances = pixels + used, deviations + deviation, variances + variance
        null += charge * charge / noise - f32(1)
        pedestal_share = _pedestal_share(mu, noise)
        deviation -= used * pedestal_share * block[SHIFT + i]
        variance *= f32(1) + pedestal_share * block[WIDENING + i]
        every, every_variance = every + deviation, every_variance + variance
        shower, shower_variance = (
            shower + block[IN_CORE + i] * deviation,
            shower_variance + block[IN_CORE + i] * variance,
        )
        weight, is_bright = mu / (mu + f32(0.3)), f32(1) if mu > f32(AMPLITUDE_THRESHOLD) else f32(0)
        core, core_weight = core + weight * deviation, core_weight + weight * weight
        bright, bright_pixels = bright + is_bright * deviation, bright_pixels + is_bright
    sums.pixels, sums.deviation = sums.pixels + pixels, sums.deviation + deviations
    sums.variance, sums.null = sums.variance + variances, sums.null + null
    sums.shower_deviation, sums.shower_variance = sums.shower_deviation + shower, sums.shower_variance + shower_variance
    sums.background_deviation += every - shower
    sums.background_variance += every_variance - shower_variance
    sums.core_deviation, sums.core_weight = sums.core_deviation + core, sums.core_weight + core_weight
    sums.bright_deviation, sums.bright_pixels = sums.bright_deviation + bright, sums.bright_pixels + bright_pixels


@hot
def _add_light(block: np.ndarray, count: int, sums: Any) -> None:
    amplitude = x = y = model = halo = halo_pixels = excess = noise = f32(0)
    for i in range(count):
        mu, charge, along = block[MU + i], block[CHARGE + i], block[ALONG + i]
        bright = f32(1) if mu > f32(AMPLITUDE_THRESHOLD) else f32(0)
        amplitude, model = amplitude + bright * charge, model + bright * mu
        x, y = x + bright * charge * block[X + i], y + bright * charge * block[Y + i]
        variance = block[NOISE + i] + mu * (block[LINEAR + i] + block[QUADRATIC + i] * mu)
        pull = (charge - mu) / math.sqrt(variance + f32(PULL_SOFTENING))
        noise += block[NOISE + i]
        inside = (abs(block[ACROSS + i]) < f32(HALO_ACROSS)) & (along > f32(HALO_START)) & (along < f32(HALO_END))
        in_halo = f32(1) - bright if inside else f32(0)
        halo, halo_pixels = halo + in_halo * pull, halo_pixels + in_halo
        excess += pull - f32(EXCESS_PULL) if pull > f32(EXCESS_PULL) else f32(0)
    sums.amplitude, sums.model_amplitude = sums.amplitude + amplitude, sums.model_amplitude + model
    sums.amplitude_x, sums.amplitude_y = sums.amplitude_x + x, sums.amplitude_y + y
    sums.halo_pull, sums.halo_pixels = sums.halo_pull + halo, sums.halo_pixels + halo_pixels
    sums.excess, sums.noise = sums.excess + excess, sums.noise + noise


@hot
def expectations(block: np.ndarray, count: int, objective: Objective) -> None:
    """Fill MEAN and VARIANCE."""
    if objective.learned:
        shower_expectations(block, count, block[MEAN:], block[VARIANCE:])
    else:
        poisson_expectations(block, count, objective.poisson, block[MEAN:], block[VARIANCE:])


@hot
def _stand_in_for_dropped(block: np.ndarray, count: int, learned: bool, sums: Any) -> None:
    """Let each dropped pixel add what a gamma ray's would on average, so that the goodness keeps its centre.

    In the shower's core it adds no variance, or the few pixels that were kept would be drowned. Light that the model
    lacks is lost with the pixel, so a hadron's goodness is a little too kind.
    """
    for i in range(count):
        if block[DROPPED + i] > 0:
            mu, noise = block[MU + i], block[NOISE + i]
            shift = block[SHIFT + i] + (skew_shift(block[SKEW + i]) if learned else f32(0))
            usual = block[MEAN + i] + _pedestal_share(mu, noise) * shift
            block[TERM + i], block[CHARGE + i] = usual + surprise(block[TERM + i]), likely_charge(mu, noise)
            if block[IN_CORE + i] > 0:  # this widening cancels the variance in `_add_goodness`
                block[WIDENING + i] = f32(-1) / _pedestal_share(mu, noise)
            sums.null += 1.0  # the noise that this charge lacks


@hot
def sum_residuals(
    work: Workspace,
    n: int,
    objective: Objective,
    neighbours: np.ndarray,
    low_gain_from: float,
    corrections: Corrections,
    first_pedestal: int,
    sums: Any,
) -> None:
    """Add the pixels of image `n` to `sums`. Saturated pixels count in the amplitude, but in no goodness."""
    image, shift, widening = work.images[n], corrections.shift[first_pedestal:], corrections.widening[first_pedestal:]
    _mark_core(work, image, neighbours, corrections.rows)
    for b in range(block_count(image.n_pixels)):
        block, count = work.blocks[image.first_block + b], min(BLOCK, image.n_pixels - b * BLOCK)
        expectations(block, count, objective)
        for i in range(count):
            pixel, gain = np.uint32(np.int32(block[PIXEL + i])), np.uint32(block[CHARGE + i] > f32(low_gain_from))
            block[SHIFT + i], block[WIDENING + i] = shift[pixel, gain], widening[pixel, gain]
        if image.n_dropped:
            _stand_in_for_dropped(block, count, objective.learned, sums)
        _add_goodness(block, count, image.saturation, sums)
        _add_light(block, count, sums)
    sums.amplitude_x -= sums.amplitude * image.camera_x
    sums.amplitude_y -= sums.amplitude * image.camera_y
