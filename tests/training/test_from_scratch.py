"""calib-likelihood with nothing to start from, in few steps, on 3,000 of the reference's CORSIKA gamma rays.

Each learned part must improve on 2,000 others, whose showers it has not seen.
"""

import dataclasses

import numpy as np
import pytest

from modelcli.io.open_run import open_run
from modelcli.reco.description import Description
from modelcli.reco.fit.workspace import LOG_ENERGY
from modelcli.reco.fitted_showers import finish
from modelcli.reco.set_network import run_ensemble
from modelcli.templates.block import PIXEL, ROW
from modelcli.training import calibrate_likelihood as likelihood
from modelcli.training import learn_pixels, learn_posterior, learn_refinement, learn_sets, throughput
from modelcli.training.rows import ranges_of
from modelcli.training.samples import fit_samples, read_samples, well_imaged
from tests import drawn

FEWER = (
    (likelihood, {"MIN_TO_LEARN": 2000, "PIXEL_ROUNDS": 1}),
    (throughput, {"MAX_ROUNDS": 2}),
    (learn_pixels, {"MAX_STEPS": 600}),
    (learn_refinement, {"MAX_STEPS": 60}),
    (learn_posterior, {"N_MEMBERS": 1, "FROM_SCRATCH": learn_posterior.FROM_SCRATCH._replace(max_steps=100)}),
)


@pytest.fixture(scope="module")
def trained(work, reference):
    """The model, and the events that it has not seen."""
    with open_run(reference / "runs" / "gamma_z20_train.root") as run:
        model, events = drawn.learned_model(work), next(run.batches(5100))
    first, second = (drawn.MemoryRun(run.header, drawn.part_of(events, *ends)) for ends in ((0, 3000), (3100, 5100)))
    assert not set(first.events.truth["true_shower"]) & set(second.events.truth["true_shower"])
    with pytest.MonkeyPatch.context() as patch:
        for module, values in FEWER:
            for name, value in values.items():
                patch.setattr(module, name, value)
        tables = likelihood.calibrate_likelihood(model, [first], {})
    assert tables["calibrated"] == 1
    np.testing.assert_allclose(tables["learned_field_excess"], 0, atol=0.1)  # they all come from the templates' south
    return dataclasses.replace(model, likelihood=tables, goodness={}), list(read_samples([second], len(events)))


def without(model, *parts):
    names = tuple(f"learned_{part}" for part in parts)
    return dataclasses.replace(model, likelihood={k: v for k, v in model.likelihood.items() if not k.startswith(names)})


def fitted(model, samples):
    """For the well-imaged events, fitted less true."""
    misses = []
    for sample, fits in fit_samples(model, samples):
        showers = finish(model, fits)
        misses.append((showers.parameters - sample.truth[showers.images.events])[well_imaged(showers.images)])
    return np.concatenate(misses)


def only_lit(sample, fits):
    """With all pixels broken but those that the fits kept."""
    charge, kept = sample.batch.charge.reshape(-1, 960), np.where(fits.images["event"] >= 0, fits.images["n_kept"], 0)
    pixel = fits.pixels[ranges_of(fits.images["first_kept"], kept), PIXEL // ROW].astype(int)
    image, lit = np.repeat(np.arange(len(charge)), kept), np.full_like(charge, np.nan)
    lit[image, pixel] = charge[image, pixel]
    return sample._replace(batch=dataclasses.replace(sample.batch, charge=lit.ravel()))


def test_the_density_and_the_correction_each_make_other_showers_likelier(trained):
    """In the pixels that they are learned on: the thousands of dark ones say nothing of a shower."""
    model, samples = trained
    samples = [
        only_lit(sample, fits) for sample, fits in fit_samples(model, samples, (0, 1, 2, 3), learn_pixels.FAINTEST)
    ]
    values = [
        np.concatenate([fits.value for _, fits in fit_samples(one, samples, held=(0, 1, 2, 3))])
        for one in (without(model, "density", "correction"), without(model, "correction"), model)
    ]
    by_density, by_correction = -np.nanmean(np.diff(values, axis=0), axis=1)
    assert by_density > 3
    assert by_correction > 1


def test_the_least_squares_step_sharpens_the_direction_and_the_energy_scale_is_right(trained):
    model, samples = trained
    before, after = (fitted(without(model, "posterior", *more), samples) for more in (["refinement"], []))
    start = learn_refinement.starting_refinement()
    untrained = dataclasses.replace(
        model, likelihood=model.likelihood | likelihood.as_tables("learned_refinement", start)
    )
    sharpness = [
        np.log(np.hypot(*miss[:, :2].T) + 0.02).mean()
        for miss in (before, fitted(without(untrained, "posterior"), samples), after)
    ]
    assert sharpness[2] < min(sharpness[:2]) - 0.03
    assert np.median(fitted(model, samples)[:, LOG_ENERGY]) == pytest.approx(0, abs=0.04)


def test_the_last_network_knows_how_far_off_other_showers_are(trained):
    model, samples = trained
    costs = []
    for sample, fits in fit_samples(model, samples):
        both = [finish(one, fits) for one in (without(model, "posterior"), model)]
        misses = [np.hypot(*(s.parameters - sample.truth[s.images.events])[:, :2].T) for s in both]
        errors = [both[0].options.error[:, 0] * factor for factor in (1, np.exp(both[1].log_error[:, 0]))]
        costs.append([2 * np.log(e) + 3 * np.log1p((m / e) ** 2 / 4) for m, e in zip(misses, errors, strict=True)])
    before, after = np.concatenate(costs, axis=1).mean(axis=1)
    assert after < before - 0.05


def test_a_set_network_learns_what_an_image_can_know_only_from_the_others():
    """Each image is to give its even input less the event's mean, and each event the mean square of the odd input."""
    rng = np.random.default_rng(0)
    count = rng.integers(2, 5, 4000)
    inputs, first = rng.normal(size=(count.sum(), 3)).astype(np.float32), np.cumsum(count) - count
    mean, power = (np.add.reduceat(values, first) / count for values in (inputs[:, 0], inputs[:, 1] ** 2))
    inputs[:, 2] = apart = inputs[:, 0] - mean.repeat(count)
    description = Description(inputs, ("even", "odd", "answer"), np.array([False, True, False]))

    def loss(batch, by_image, by_event):
        total = learn_sets.summing(batch.owner, len(batch.count))
        return total((by_image[:, 0] - batch.by_image[0]) ** 2) + (by_event[:, 0] - batch.by_event[0]) ** 2

    lessons = learn_sets.Lessons(description, count, (np.arange(4000) < 3000) * 1.0, (apart,), (power,))
    start = learn_sets.new_ensemble(description, ["answer"], (1, 1), 1)
    network = learn_sets.train_ensemble(start, lessons, loss, learn_sets.Schedule(100, 250, 1e-2, 0.0, 0.0))
    by_image, by_event = run_ensemble(network, inputs * [1, 1, 0], count)
    assert np.std((by_image[:, 0] - apart)[first[3000] :]) < 0.15
    assert np.std((by_event[:, 0] - power)[3000:]) < 0.2
