"""The compiled loop over a batch's events, and the arrays that it fills."""

import math
from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import f32, hot, ticks
from modelcli.reco.fit.event import Limits, fit_seeds, judge, rank_seeds
from modelcli.reco.fit.geometry import place_image
from modelcli.reco.fit.hillas import LOOSE
from modelcli.reco.fit.load_images import block_count, count_images, load_images
from modelcli.reco.fit.minimise import Controls, copy_row
from modelcli.reco.fit.objective import Objective
from modelcli.reco.fit.packing import Cameras, Events
from modelcli.reco.fit.residuals import SUMS_TYPE, Corrections, sum_residuals
from modelcli.reco.fit.seeds import find_seeds
from modelcli.reco.fit.workspace import LOG_ENERGY, N_SHOWER, NOW, Workspace
from modelcli.status import Status
from modelcli.templates.block import BLOCK, MU, N_KEPT, N_LOCAL, ROW

TIMED = ("seeds", "fit", "goodness")
FITTED_IMAGE = np.dtype(
    [(name, np.int64) for name in ("event", "first_kept", "n_kept")]
    + [(name, float) for name in ("impact", "impact_scale", "log_energy")]
    + [("chain", float, (N_LOCAL, N_SHOWER))]
)


class Request(NamedTuple):
    """What to do with a batch."""

    controls: Controls
    limits: Limits
    starts: np.ndarray  # (event, N_SHOWER): where to start; NaN to find seeds
    keep_above: float  # p.e. of the model: the pixels that go into `Fits.pixels`


class Fits(NamedTuple):
    """The likelihood's maxima. Only the rows of good fits, and of their images, are filled."""

    status: np.ndarray
    n_images: np.ndarray  # of cameras that work
    shower: np.ndarray  # (event, N_SHOWER)
    covariance: np.ndarray
    value: np.ndarray  # -2 ln L
    evaluations: np.ndarray
    images: np.ndarray  # FITTED_IMAGE, for each image of the batch; `event` is -1 in the others
    sums: np.ndarray  # SUMS_TYPE, likewise
    pixels: np.ndarray  # (pixel, N_KEPT)
    ticks: np.ndarray  # for each of TIMED


def empty_fits(events: Events) -> Fits:
    """Room for a batch's results. Few pixels are kept, and memory that is never written costs nothing."""
    n, images = len(events.axes), np.zeros(len(events.telescope), FITTED_IMAGE)
    images["event"] = -1
    return Fits(
        status=np.zeros(n, np.int32),
        n_images=np.zeros(n, np.int32),
        shower=np.full((n, N_SHOWER), np.nan),
        covariance=np.full((n, N_SHOWER, N_SHOWER), np.nan),
        value=np.full(n, np.nan),
        evaluations=np.zeros(n, np.int32),
        images=images,
        sums=np.zeros(len(images), SUMS_TYPE),
        pixels=np.empty((len(events.charge), N_KEPT), np.float32),
        ticks=np.zeros(len(TIMED)),
    )


@hot
def _keep_pixels(work: Workspace, image: Any, above: float, pixels: np.ndarray) -> int:
    kept, listed = 0, work.listed
    for b in range(block_count(image.n_pixels)):
        block, found = work.blocks[image.first_block + b], 0
        for i in range(min(BLOCK, image.n_pixels - b * BLOCK)):
            listed[found] = i
            found += block[MU + i] > f32(above)
        for j in range(found):
            source, target = block[listed[j] :], pixels[kept + j]
            for column in range(N_KEPT):
                target[column] = source[column * ROW]
        kept += found
    return kept


@hot
def fit_events(
    work: Workspace,
    cameras: Cameras,
    events: Events,
    chosen: np.ndarray,
    objective: Objective,
    corrections: Corrections,
    request: Request,
    fits: Fits,
) -> None:
    """Fit the `chosen` events. An image's kept pixels go where the last call's ended."""
    n_kept = 0
    for row in range(len(fits.images)):
        n_kept += fits.images[row].n_kept
    for event in chosen:
        began, axes = ticks(), events.axes[event]
        n_images = fits.n_images[event] = load_images(work, cameras, events, event)
        given = not math.isnan(request.starts[event, 0])
        if n_images < 2 or not (given or count_images(work, n_images, LOOSE) >= 2):
            fits.status[event] = Status.TOO_FEW_TELESCOPES.value if n_images < 2 else Status.NO_IMAGE.value
            continue
        n_seeds = 1 if given else find_seeds(work, n_images, objective.templates, axes)
        if given:
            copy_row(request.starts[event], work.seeds[0])
        rank_seeds(work, n_images, n_seeds, objective, axes)

        seeded, controls = ticks(), request.controls
        value, fits.evaluations[event], converged = fit_seeds(work, n_images, n_seeds, objective, axes, controls)
        fits.status[event] = judge(work, n_images, objective.templates, axes, request.limits, controls.held, converged)
        fitted = ticks()
        fits.ticks[0], fits.ticks[1] = fits.ticks[0] + (seeded - began), fits.ticks[1] + (fitted - seeded)
        if fits.status[event] != Status.GOOD.value:
            continue

        shower, fits.value[event] = work.points[NOW], value
        copy_row(shower, fits.shower[event])
        for j in range(N_SHOWER):
            copy_row(work.solved[j, N_SHOWER + 1 :], fits.covariance[event, j])
        for n in range(n_images):
            image = work.images[n]
            result, telescope = fits.images[image.row], cameras.telescopes[image.telescope]
            result.impact = place_image(image, shower, result.chain).impact
            result.event, result.impact_scale, result.log_energy = event, image.impact_scale, shower[LOG_ENERGY]
            result.first_kept = n_kept
            result.n_kept = _keep_pixels(work, image, request.keep_above, fits.pixels[n_kept:])
            n_kept += result.n_kept
            neighbours = cameras.neighbours[telescope.first_pixel : telescope.first_pixel + telescope.n_pixels]
            pedestal, sums = events.first_pedestal[image.row], fits.sums[image.row]
            sum_residuals(work, n, objective, neighbours, telescope.low_gain_from, corrections, pedestal, sums)
        fits.ticks[2] += ticks() - fitted
