"""Training the network of reco/posterior.py, by the likelihood of the truth under its two readings."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from modelcli.reco.fit.workspace import LOG_ENERGY
from modelcli.reco.fitted_showers import take_step
from modelcli.reco.model import Model
from modelcli.reco.posterior import (
    GROUPS,
    N_BY_EVENT,
    N_BY_IMAGE,
    N_MOVED,
    N_READINGS,
    ODD_LEVERS,
    Options,
    read_outputs,
)
from modelcli.reco.set_network import Ensemble, run_ensemble
from modelcli.training.learn_sets import Batch, Lessons, Schedule, joined, new_ensemble, resumed, train_ensemble
from modelcli.training.optimise import summing
from modelcli.training.samples import Sample, fit_samples, is_held_out, well_imaged

N_MEMBERS = 2
MIN_AMPLITUDE, MAX_NOMINAL_SHARE = 3.0, 1.0  # as in samples.py: wider than any cuts
WEIGHTS = (1.0, 0.3, 1.0)  # of direction, core and energy
DEGREES_OF_FREEDOM = 4.0  # of Student's t
COPY_CHANCE = 0.5
KEPT = 0.6  # the share of events that a usual cut on direction keeps
FROM_SCRATCH = Schedule(passes=25, max_steps=20_000, rate=4e-3, decay=0.1, blur=0.15)
ONWARD = Schedule(passes=3, max_steps=4000, rate=4e-4, decay=0.1, blur=0.15)


def _evening(log_energy: np.ndarray) -> np.ndarray:
    """Chances that go half of the way to a flat spectrum above its peak, so that rare energies are learned too."""
    which = ((log_energy - log_energy.min()) / 0.5).astype(int)
    counts = np.bincount(which)
    return np.minimum(np.sqrt(counts.max() / counts[np.maximum(which, counts.argmax())]), 3)


def collect_lessons(model: Model, samples: Iterable[Sample]) -> tuple[Lessons, np.ndarray]:
    """The lessons, and ln of the true energy of each event that is neither a copy nor a supplement; else NaN."""
    descriptions, parts, unseen = [], [], []
    for sample, fits in fit_samples(model, samples):
        with np.errstate(invalid="ignore"):
            showers = take_step(model, fits, sample.is_supplement)
        images, description, options = showers.images, showers.description, showers.options
        if description is None or options is None:
            continue
        used = sample.wanted[images.events] & well_imaged(images, MIN_AMPLITUDE, MAX_NOMINAL_SHARE)
        used &= np.isfinite(images.total(options.levers.sum(axis=(1, 2))) + options.error.sum(axis=1))
        events, rows = images.events[used], used[images.owner]
        miss = (showers.parameters[used] - sample.truth[events])[:, :N_MOVED]
        descriptions.append(description._replace(inputs=description.inputs[rows]))
        flags = np.tile([sample.is_copy, sample.is_supplement], (len(events), 1))
        unseen.append(is_held_out(sample.shower[events]))
        by_event = (images.count[used], options.turn[used], options.error[used], miss, sample.truth[events, LOG_ENERGY])
        parts.append((options.levers[rows].astype(np.float32), *by_event, flags))
    levers, count, turn, error, miss, log_energy, flags = map(np.concatenate, zip(*parts, strict=True))
    chance = _evening(log_energy) * np.where(flags[:, 0], COPY_CHANCE, 1) * ~np.concatenate(unseen)
    lessons = Lessons(joined(descriptions), count, chance, (levers,), (turn, error, miss))
    return lessons, np.where(flags.any(axis=1), np.nan, log_energy)


def loss(batch: Batch, by_image: Any, by_event: Any) -> Any:
    (levers,), (turn, error, miss) = batch.by_image, batch.by_event
    by_image = jnp.where(batch.mirrored[batch.owner, None] & np.tile(ODD_LEVERS, N_READINGS), -by_image, by_image)
    readings = read_outputs(Options(levers, turn, error), by_image, by_event, summing(batch.owner, len(miss)), jnp)
    squared = (miss[:, None] + readings.moves) ** 2
    costs = jax.nn.softplus(readings.log_odds[:, None] * np.array([1.0, -1.0]))
    for index, (group, weight) in enumerate(zip(GROUPS, WEIGHTS, strict=True)):
        n_axes, log_error = group.stop - group.start, readings.log_error[:, :, index]
        stretch = jnp.log1p(squared[:, :, group].sum(axis=2) * jnp.exp(-2 * log_error) / DEGREES_OF_FREEDOM)
        costs += weight * (n_axes * log_error + (DEGREES_OF_FREEDOM + n_axes) / 2 * stretch)
    return -jax.nn.logsumexp(-costs, axis=1)


def learn_posterior(lessons: Lessons, start: Ensemble | None) -> Ensemble:
    """Go on from `start`, if there is one."""
    if start is not None:
        return train_ensemble(resumed(start, lessons.description), lessons, loss, ONWARD)
    start = new_ensemble(lessons.description, (), (N_BY_IMAGE, N_BY_EVENT), N_MEMBERS)
    return train_ensemble(start, lessons, loss, FROM_SCRATCH)


def energy_shift(network: Ensemble, lessons: Lessons, log_energy: np.ndarray) -> float:
    """What to add to ln E, so that the events that an analysis keeps have no bias.

    Those are the ones with a small error that lie near their source, and there the energy is a little low: for
    one telescope, a distant shower that passes for a near one looks well measured. Near the threshold only bright
    showers trigger, so the less energetic third is left out.
    """
    used = log_energy >= np.nanquantile(log_energy, 1 / 3)
    rows, count = np.repeat(used, lessons.count), lessons.count[used]
    turn, error, miss = (values[used] for values in lessons.by_event)
    outputs = run_ensemble(network, lessons.description.inputs[rows], count)
    options, first = Options(lessons.by_image[0][rows], turn, error), np.cumsum(count) - count
    move, log_error = read_outputs(options, *outputs, lambda values: np.add.reduceat(values, first)).likelier()
    miss = miss + move
    kept = [values <= np.quantile(values, KEPT) for values in (log_error[:, 0], np.hypot(*miss[:, :2].T))]
    return -float(np.median(miss[kept[0] & kept[1], LOG_ENERGY]))
