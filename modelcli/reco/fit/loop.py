"""The compiled loop over a batch's events, and the arrays that it fills."""

import math
from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import f32, hot, ticks
from modelcli.likelihood.suppression import likely_charge
from modelcli.reco.fit.elimination import copy_row
from modelcli.reco.fit.geometry import place_image
from modelcli.reco.fit.hillas import LOOSE
from modelcli.reco.fit.load_images import block_count, count_images, load_images
from modelcli.reco.fit.minimise import Controls
from modelcli.reco.fit.objective import Objective
from modelcli.reco.fit.packing import Cameras, Events
from modelcli.reco.fit.residuals import SUMS_TYPE, Corrections, sum_residuals
from modelcli.reco.fit.search import Effort, fit_seeds, rank_seeds
from modelcli.reco.fit.seeds import find_seeds
from modelcli.reco.fit.verdict import Limits, judge
from modelcli.reco.fit.workspace import LOG_ENERGY, N_ELLIPSE, N_SHOWER, NOW, Workspace
from modelcli.status import Status
from modelcli.templates.block import BLOCK, CHARGE, DROPPED, MU, N_KEPT, N_LOCAL, NOISE, ROW

TIMED = ("seeds", "fit", "goodness")
FITTED_IMAGE = np.dtype(
    [(name, np.int64) for name in ("event", "first_kept", "n_kept", "kind")]
    + [(name, float) for name in ("impact", "impact_scale", "log_energy", "camera_radius", "sigma_gamma")]
    + [(name, float) for name in ("time_pull", "time_by_turn", "time_by_impact")]  # as in workspace.IMAGE
    + [("chain", float, (N_LOCAL, N_SHOWER)), ("ellipse", float, N_ELLIPSE)]
)


class Request(NamedTuple):
    """What to do with a batch."""

    controls: Controls
    effort: Effort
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
    lead: np.ndarray  # in -2 ln L, over the best minimum that was found elsewhere in the sky
    misfit: np.ndarray  # of the first minimum; see search.py
    field: np.ndarray  # (event, 3): the geomagnetic field along the frame's x and y, and that in the templates; µT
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
        lead=np.full(n, np.nan),
        misfit=np.full(n, np.nan),
        field=np.zeros((n, 3)),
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
            if image.n_dropped and source[DROPPED] > 0:
                target[CHARGE // ROW] = likely_charge(source[MU], source[NOISE])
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
    n_kept, needed = 0, request.limits.min_images
    for row in range(len(fits.images)):
        n_kept += fits.images[row].n_kept
    for event in chosen:
        began, axes = ticks(), events.axes[event]
        n_images = fits.n_images[event] = load_images(work, cameras, events, event)
        given = not math.isnan(request.starts[event, 0])
        if n_images < needed or not (given or count_images(work, n_images, LOOSE) >= needed):
            fits.status[event] = Status.TOO_FEW_TELESCOPES.value if n_images < needed else Status.NO_IMAGE.value
            continue
        n_seeds = 1 if given else find_seeds(work, n_images, objective, axes, request.effort.sure_from)
        if given:
            copy_row(request.starts[event], work.seeds[0])
        rank_seeds(work, n_images, n_seeds, objective, axes)

        seeded, controls, search = ticks(), request.controls, work.search[0]
        value, converged = fit_seeds(work, n_images, n_seeds, objective, axes, controls, request.effort)
        fits.evaluations[event], fits.misfit[event] = search.evaluations, search.misfit
        fits.status[event] = judge(work, n_images, objective.templates, axes, request.limits, controls.held, converged)
        if search.misfit > request.effort.fatal_misfit:
            fits.status[event] = Status.ENDED_EARLY.value
        fitted = ticks()
        fits.ticks[0], fits.ticks[1] = fits.ticks[0] + (seeded - began), fits.ticks[1] + (fitted - seeded)
        if fits.status[event] != Status.GOOD.value:
            continue

        shower, fits.value[event], fits.lead[event] = work.points[NOW], value, search.rival - search.lowest
        copy_row(shower, fits.shower[event])
        for j in range(N_SHOWER):
            copy_row(work.solved[j, N_SHOWER + 1 :], fits.covariance[event, j])
        for n in range(n_images):
            image = work.images[n]
            result, telescope = fits.images[image.row], cameras.telescopes[image.telescope]
            result.impact = place_image(image, shower, 0.0, result.chain).impact
            result.kind, result.camera_radius, result.sigma_gamma = image.kind, telescope.radius, telescope.sigma_gamma
            result.time_pull, result.time_by_turn = image.time_pull, image.time_by_turn
            result.time_by_impact = image.time_by_impact
            copy_row(work.ellipses[n, LOOSE], result.ellipse)
            result.event, result.impact_scale, result.log_energy = event, image.impact_scale, shower[LOG_ENERGY]
            result.first_kept = n_kept
            result.n_kept = _keep_pixels(work, image, request.keep_above, fits.pixels[n_kept:])
            n_kept += result.n_kept
            neighbours = cameras.neighbours[telescope.first_pixel : telescope.first_pixel + telescope.n_pixels]
            pedestal, sums = events.first_pedestal[image.row], fits.sums[image.row]
            sum_residuals(work, n, objective, neighbours, telescope.low_gain_from, corrections, pedestal, sums)
        fits.ticks[2] += ticks() - fitted
