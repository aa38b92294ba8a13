"""What calib-likelihood computes."""

import dataclasses
import logging
from collections.abc import Callable, Sequence

import numpy as np

from modelcli.config.schema import DEFAULT_INSTRUMENT
from modelcli.errors import InputError
from modelcli.instrument.events import Run
from modelcli.instrument.matching import match_types
from modelcli.likelihood.poisson import poisson_tables
from modelcli.reco.fit.workspace import LOG_ENERGY
from modelcli.reco.fitted_showers import finish
from modelcli.reco.goodness import Images
from modelcli.reco.model import Model, Tables, as_tables
from modelcli.training.brighter_sky import under_brighter_skies
from modelcli.training.learn_pixels import learn_pixels
from modelcli.training.learn_refinement import learn_refinement
from modelcli.training.samples import Sample, fit_samples, load_samples, well_imaged

log = logging.getLogger(__name__)

MIN_TO_LEARN = 3000  # gamma rays; fewer fix only the throughput
PIXEL_ROUNDS = 2
REFINEMENT_AMPLITUDE = 40.0  # p.e.: the Loose cut
THROUGHPUT_ROUNDS, THROUGHPUT_TOLERANCE = 6, 0.004


def is_built_in(model: Model) -> bool:
    return model.instrument.name == DEFAULT_INSTRUMENT


def _with(model: Model, tables: Tables) -> Model:
    return dataclasses.replace(model, likelihood=model.likelihood | tables)


def _throughput_error(model: Model, samples: Sequence[Sample]) -> np.ndarray | None:
    """ln of the factor that each type's throughput lacks; None if no gamma ray could be fitted.

    Only the more energetic half counts: near the threshold, only showers that came out bright trigger.
    """
    energies, misses, images = [], [], []
    for sample, fits in fit_samples(model, samples):
        showers = finish(model, fits)
        events, sums = showers.images.events, showers.images.sums
        used = sample.wanted[events] & well_imaged(showers.images)
        energies.append(sample.truth[events[used], LOG_ENERGY])
        misses.append(showers.parameters[used, LOG_ENERGY] - energies[-1])
        kinds = match_types(model.instrument, sample.header.array)[sample.batch.telescope[fits.images["event"] >= 0]]
        bright = np.repeat(used, showers.images.count) & (sums["model_amplitude"] > 100) & (sums["amplitude"] > 0)
        images.append([kinds[bright], np.log(sums["amplitude"][bright] / sums["model_amplitude"][bright])])
    energy, miss, (kind, ratio) = np.concatenate(energies), np.concatenate(misses), np.concatenate(images, axis=1)
    if not len(energy):
        return None
    # The energy gives the overall scale, and the images' brightness the balance between the types.
    balance = [
        np.median(ratio[kind == k]) - np.median(ratio) if (kind == k).any() else 0.0 for k in range(len(model.banks))
    ]
    return np.median(miss[energy >= np.median(energy) - 1e-6]) + np.array(balance)


def _fit_throughput(model: Model, samples: Sequence[Sample]) -> Model | None:
    for _ in range(THROUGHPUT_ROUNDS):
        error = _throughput_error(model, samples)
        if error is None:
            return None
        model = _with(model, {"throughput": model.likelihood["throughput"] * np.exp(error)})
        if np.abs(error).max() < THROUGHPUT_TOLERANCE:
            break
    return model


def _refinement(model: Model, samples: Sequence[Sample]) -> Tables:
    parts, n_events, n_pixels = [], 0, 0
    for sample, fits in fit_samples(model, samples):
        images = Images(fits.images, fits.sums)
        used = sample.wanted[images.events] & well_imaged(images, REFINEMENT_AMPLITUDE)
        records, pixels = (
            images.records[np.repeat(used, images.count)],
            fits.pixels[: fits.images["n_kept"].sum()].copy(),
        )
        records["event"] = n_events + np.repeat(np.arange(used.sum()), images.count[used])
        records["first_kept"] += n_pixels
        parts.append((records, pixels, fits.shower[images.events[used]], sample.truth[images.events[used]]))
        n_events, n_pixels = n_events + used.sum(), n_pixels + len(pixels)
    return as_tables("learned_refinement", learn_refinement(*map(np.concatenate, zip(*parts, strict=True))))


def no_progress(_: str) -> None:
    pass


def calibrate_likelihood(
    model: Model, sims: Sequence[Run], shipped: Tables, progress: Callable[[str], None] = no_progress
) -> Tables:
    """The pixel term and the throughput. What the simulated runs cannot teach is taken from `shipped`."""
    samples = load_samples(sims)
    n_gammas = sum(int(sample.wanted.sum()) for sample in samples)
    from_scratch = model.learned and n_gammas >= MIN_TO_LEARN
    tables = {} if from_scratch else dict(shipped)
    known = is_built_in(model) and "learned_throughput" in tables
    tables["throughput"] = tables["learned_throughput"] if known else np.ones(len(model.banks))
    if not model.learned:
        progress("summing the pixel term")
        tables |= as_tables("poisson", poisson_tables())
    model = dataclasses.replace(model, likelihood=tables, goodness={})
    if not sims:
        return tables | {"calibrated": np.array(int(known))}

    progress("fitting the throughput")
    fitted = _fit_throughput(model, samples) if samples else None
    if fitted is None:
        raise InputError(
            f"{', '.join(str(run.path) for run in sims[:3])}: no gamma ray with two bright images could be fitted, "
            "so the energy scale cannot be set; add simulated gamma rays within the grid of templates, or give no runs"
        )
    if from_scratch:
        for done in range(PIXEL_ROUNDS):
            progress(f"learning how pixels fluctuate, round {done + 1} of {PIXEL_ROUNDS}")
            fitted = _with(fitted, learn_pixels(fitted, samples))
        fitted = _fit_throughput(fitted, samples) or fitted
        progress("learning how whole images fluctuate")
        fitted = _with(fitted, _refinement(fitted, [*samples, *under_brighter_skies(model.instrument, samples[::2])]))
        fitted = _fit_throughput(fitted, samples) or fitted
    elif model.learned:
        log.info("%d gamma rays fix the throughput; learning the likelihood's shape takes %d", n_gammas, MIN_TO_LEARN)
    log.info("throughput: %s", ", ".join(f"{value:.3f}" for value in fitted.likelihood["throughput"]))
    return fitted.likelihood | {"learned_throughput": fitted.likelihood["throughput"], "calibrated": np.array(1)}
