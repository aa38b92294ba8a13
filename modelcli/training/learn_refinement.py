"""Learning the modes and pixel weights of reco/refinement.py, so that its step lands nearest the truth."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from modelcli.likelihood.network import Network, forward
from modelcli.reco.fit.workspace import DEPTH
from modelcli.reco.goodness import Images
from modelcli.reco.learned import Learned, learned_of
from modelcli.reco.model import Model
from modelcli.reco.refinement import (
    DETAIL_ROWS,
    N_BASIS,
    N_MODES,
    N_ODD_MODES,
    ODD,
    Problem,
    Refinement,
    pose,
    project,
    solve_step,
    starting_refinement,
)
from modelcli.training.optimise import descend, summing
from modelcli.training.rows import padded, ranges_of
from modelcli.training.samples import LOOSE_AMPLITUDE, Sample, fit_samples, well_imaged

IMAGES_PER_STEP = 384
MAX_STEPS, MAX_PASSES, RATE, DECAY = 1200, 30, 0.03, 2e-3
TILE = 32  # pixels; an image fills whole tiles, so that its system is a sum of small products of matrices
# The loss is Σ weight × ln(miss² + scale²) over direction, core, ln E and depth: a few wild events cannot rule it.
GROUPS = ((slice(0, 2), 1.0, 0.035), (slice(2, 4), 0.3, 8.0), (slice(4, 5), 0.35, 0.07), (slice(5, 6), 0.1, 0.7))


class Maxima(NamedTuple):
    """Fitted gamma rays. The images are in order of event, and point into `pixels`."""

    images: np.ndarray
    pixels: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # of images, for each event
    shower: np.ndarray
    truth: np.ndarray


class Batch(NamedTuple):
    """Some events, padded to fixed sizes. A `miss` that is not known is NaN."""

    detail: Any  # (tile, TILE, DETAIL_ROWS)
    image: Any  # for each tile
    problem: Problem
    owner: Any  # for each image
    depth: Any
    miss: Any  # (event, N_SHOWER): of the maximum


def collect_maxima(model: Model, samples: Iterable[Sample]) -> Maxima:
    parts, n_pixels = [], 0
    for sample, fits in fit_samples(model, samples):
        images = Images(fits, learned_of(model))
        used = sample.wanted[images.events] & well_imaged(images, LOOSE_AMPLITUDE)
        records, events = images.records[used[images.owner]], images.events[used]
        pixels = fits.pixels[ranges_of(records["first_kept"], records["n_kept"])]
        records["first_kept"] = n_pixels + np.cumsum(records["n_kept"]) - records["n_kept"]
        parts.append((records, pixels, images.count[used], fits.shower[events], sample.truth[events]))
        n_pixels += len(pixels)
    return Maxima(*map(np.concatenate, zip(*parts, strict=True)))


class Batches:
    """Random events, as many as fit."""

    def __init__(self, maxima: Maxima, learned: Learned) -> None:
        self.maxima, self.learned, self.rng = maxima, learned, np.random.default_rng(0)
        self.first, self.tiles = np.cumsum(maxima.count) - maxima.count, -(-maxima.images["n_kept"] // TILE)
        self.event_tiles = np.add.reduceat(self.tiles, self.first)
        self.n_events = max(round(IMAGES_PER_STEP / maxima.count.mean()), 1)
        self.n_images = max(IMAGES_PER_STEP, maxima.count.max())
        self.n_tiles = max(round(1.1 * IMAGES_PER_STEP * self.tiles.mean()), self.event_tiles.max())
        self.unweighted = Network(*starting_refinement()[4:])

    def draw(self) -> Batch:
        maxima, ranges = self.maxima, self.learned.ranges
        events = self.rng.integers(len(maxima.count), size=self.n_events)
        fit = (np.cumsum(maxima.count[events]) <= self.n_images) & (np.cumsum(self.event_tiles[events]) <= self.n_tiles)
        events = events[fit]
        rows = ranges_of(self.first[events], maxima.count[events])
        images, tiles = maxima.images[rows], self.tiles[rows]
        detail = np.empty((DETAIL_ROWS, images["n_kept"].sum()), np.float32)
        project(images, maxima.pixels, self.unweighted, ranges, detail)
        tiled = np.zeros((self.n_tiles * TILE, DETAIL_ROWS), np.float32)
        tiled[ranges_of((np.cumsum(tiles) - tiles) * TILE, images["n_kept"])] = detail.T
        return Batch(
            detail=tiled.reshape(self.n_tiles, TILE, DETAIL_ROWS),
            image=padded(np.repeat(np.arange(len(rows)), tiles), self.n_tiles, self.n_images),
            problem=Problem(*(padded(part, self.n_images) for part in pose(images, ranges, self.learned.type_code))),
            owner=padded(np.repeat(np.arange(len(events)), maxima.count[events]), self.n_images, self.n_events),
            depth=padded(maxima.shower[events, DEPTH], self.n_events),
            miss=padded(maxima.shower[events] - maxima.truth[events], self.n_events, np.nan),
        )


def _mirror_symmetric(refinement: Refinement) -> Refinement:
    modes = refinement.modes * (ODD[:, None] == (np.arange(N_MODES) < N_ODD_MODES))
    return refinement._replace(modes=modes, shared=refinement.shared * ~ODD[:, None], offset=refinement.offset * ~ODD)


def loss(refinement: Refinement, batch: Batch) -> Any:
    basis, inputs = batch.detail[:, :, :N_BASIS], batch.detail[:, :, N_BASIS:-2]
    weight = jnp.exp(forward(Network(*refinement[4:]), inputs.reshape(-1, inputs.shape[2]).T)).reshape(-1, TILE, 1)
    score, information = weight * batch.detail[:, :, -2:-1], weight * batch.detail[:, :, -1:]
    systems = summing(batch.image, len(batch.owner))(basis.mT @ jnp.concatenate([basis * information, score], axis=2))
    total = summing(batch.owner, len(batch.depth))
    step = solve_step(_mirror_symmetric(refinement), batch.problem, systems, batch.depth, total, jnp)
    miss = jnp.where(jnp.isfinite(batch.miss), jnp.nan_to_num(batch.miss) + step.move, 0)
    misses = sum(weight * jnp.log((miss[:, part] ** 2).sum(axis=1) + scale**2).mean() for part, weight, scale in GROUPS)
    # The part that all images have in common is the best known, so it is drawn toward zero least.
    sizes = sum((table[1:] ** 2).sum() + 0.2 * (table[0] ** 2).sum() for table in refinement[:3])
    return misses + DECAY * (sizes + (refinement.output**2).sum())


def learn_refinement(maxima: Maxima, learned: Learned) -> Refinement:
    batches, steps = Batches(maxima, learned), min(MAX_STEPS, MAX_PASSES * len(maxima.images) // IMAGES_PER_STEP + 1)
    start = learned.refinement or starting_refinement()
    return _mirror_symmetric(descend(loss, start, lambda *_: batches.draw(), steps, RATE))
