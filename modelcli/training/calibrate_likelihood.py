"""What calib-likelihood computes."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from modelcli.errors import InputError
from modelcli.instrument.events import Run
from modelcli.instrument.matching import match_types
from modelcli.instrument.scales import scales_of
from modelcli.likelihood.poisson import poisson_tables
from modelcli.likelihood.ranges import Ranges
from modelcli.reco.fit.workspace import CORE_X, CORE_Y, LOG_ENERGY, SOURCE_X, SOURCE_Y
from modelcli.reco.fitted_showers import finish
from modelcli.reco.learned import learned_of
from modelcli.reco.model import Model, Tables, as_tables, from_tables
from modelcli.reco.set_network import Ensemble
from modelcli.training.samples import Sample, fit_samples, is_own, read_samples, well_imaged
from modelcli.training.variations import with_variations

log = logging.getLogger(__name__)

MIN_TO_LEARN = 3000  # gamma rays; fewer fix only the throughput
MAX_HELD, MAX_STREAMED = 20_000, 400_000  # events that stay in memory, and events for the last network
PIXEL_ROUNDS = 2
THROUGHPUT_EVENTS, THROUGHPUT_ROUNDS, THROUGHPUT_TOLERANCE = 6000, 6, 0.004


def _with(model: Model, tables: Tables) -> Model:
    return dataclasses.replace(model, likelihood=model.likelihood | tables)


def _count(samples: Sequence[Sample]) -> int:
    return sum(int(sample.wanted.sum()) for sample in samples)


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
        kinds = showers.images.records["kind"]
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
    samples = samples[:: _count(samples) // THROUGHPUT_EVENTS + 1]
    for _ in range(THROUGHPUT_ROUNDS):
        error = _throughput_error(model, samples)
        if error is None:
            return None
        model = _with(model, {"throughput": model.likelihood["throughput"] * np.exp(error)})
        if np.abs(error).max() < THROUGHPUT_TOLERANCE:
            break
    return model


def _usual_noise(model: Model, samples: Sequence[Sample]) -> np.ndarray:
    """σp² for each type; for one that no run has, what was known before."""
    noises: list[list[float]] = [[] for _ in model.banks]
    for header in {sample.header for sample in samples}:
        for kind, (first, *_) in zip(match_types(model.instrument, header.array), header.pedestals, strict=True):
            noises[kind] += (first.sigma_p[~first.broken & (first.sigma_p > 0)] ** 2).tolist()
    before = learned_of(model).usual_noise
    return np.array([np.median(mine) if mine else before[kind] for kind, mine in enumerate(noises)])


def _coverage(model: Model, samples: Sequence[Sample]) -> Tables:
    """What the networks' inputs are measured against."""
    geometry = (SOURCE_X, SOURCE_Y, CORE_X, CORE_Y)
    fitted = np.concatenate([fits.images for _, fits in fit_samples(model, samples[::4], geometry)])
    log_energy = np.concatenate([sample.truth[sample.wanted, LOG_ENERGY] for sample in samples])
    n_images = np.concatenate([np.diff(sample.batch.first_image) for sample in samples])
    low, high = np.quantile(log_energy, [0.005, 0.998])
    impact = np.quantile(fitted["impact"][fitted["event"] >= 0], 0.995)
    pool_edge = scales_of(model.instrument).pool_edge
    ranges = Ranges(low, (low + high) / 2, high, impact, pool_edge, float(np.ceil(np.quantile(n_images, 0.98))))
    sizes = np.log([kind.mirror_area for kind in model.instrument.types])
    by_type = {"learned_usual_noise": _usual_noise(model, samples), "learned_type_code": sizes - sizes.mean()}
    return as_tables("learned_ranges", ranges) | by_type


def _learn_likelihood(model: Model, samples: Sequence[Sample], progress: Callable[[str], None]) -> Model:
    """All but the last network, from nothing."""
    from modelcli.training.learn_pixels import learn_pixels
    from modelcli.training.learn_refinement import collect_maxima, learn_refinement

    model = _with(model, _coverage(model, samples))
    for done in range(PIXEL_ROUNDS):
        progress(f"learning how pixels fluctuate, round {done + 1} of {PIXEL_ROUNDS}")
        model = _with(model, learn_pixels(model, samples))
    model = _fit_throughput(model, samples) or model
    progress("learning how whole images fluctuate")
    maxima = collect_maxima(model, with_variations(model.instrument, samples))
    model = _with(model, as_tables("learned_refinement", learn_refinement(maxima, learned_of(model))))
    return _fit_throughput(model, samples) or model


def _learn_posterior(model: Model, sims: Sequence[Run], progress: Callable[[str], None]) -> Model:
    from modelcli.training.learn_posterior import collect_lessons, energy_shift, learn_posterior

    progress("fitting all gamma rays")
    lessons, log_energy = collect_lessons(model, with_variations(model.instrument, read_samples(sims, MAX_STREAMED)))
    progress("training the last network")
    network = learn_posterior(lessons, from_tables(Ensemble, "learned_posterior", model.likelihood))
    shift = {"learned_energy_shift": np.array(energy_shift(network, lessons, log_energy))}
    return _with(model, as_tables("learned_posterior", network) | shift)


def _field_excess(model: Model, samples: Iterable[Sample], before: np.ndarray | None) -> Tables:
    """The least and the most geomagnetic field, over the templates', for which the energy scale is known."""
    excess = np.concatenate([model.field_excess(s.batch.pointing_alt, s.batch.pointing_az) for s in samples])
    ends = [*np.nanquantile(excess, [0.02, 0.98]), *(() if before is None else before)]
    return {"learned_field_excess": np.array([min(ends), max(ends)])}


def no_progress(_: str) -> None:
    pass


def calibrate_likelihood(
    model: Model, sims: Sequence[Run], shipped: Tables, progress: Callable[[str], None] = no_progress
) -> Tables:
    """The pixel term, the steps after the fit, and the throughput.

    A built-in instrument goes on from `shipped`. Another one borrows that only if the runs are too few to learn from.
    Where there is a full simulation, it alone sets the energy scale, and `simulate`'s runs supplement the last network.
    """
    samples = list(read_samples([run for run in sims if not is_own(run)], MAX_HELD)) or list(
        read_samples(sims, MAX_HELD)
    )
    can_learn = model.learned and _count(samples) >= MIN_TO_LEARN
    known = model.instrument.is_built_in and "learned_throughput" in shipped
    tables = {} if can_learn and not known else dict(shipped)
    tables["throughput"] = shipped["learned_throughput"] if known else np.ones(len(model.banks))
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
            f"{', '.join(str(run.path) for run in sims[:3])}: no gamma ray with bright images could be fitted, "
            "so the energy scale cannot be set; add simulated gamma rays within the grid of templates, or give no runs"
        )
    if can_learn:
        fitted = _learn_posterior(fitted if known else _learn_likelihood(fitted, samples, progress), sims, progress)
    elif model.learned:
        log.info("%d gamma rays fix the throughput; learning more takes %d", _count(samples), MIN_TO_LEARN)
    elif "learned_ranges_pool_edge" not in tables:
        fitted = _with(fitted, _coverage(fitted, samples))
    seen = read_samples(sims, THROUGHPUT_EVENTS) if can_learn else samples
    fitted = _with(fitted, _field_excess(fitted, seen, tables.get("learned_field_excess")))
    log.info("throughput: %s", ", ".join(f"{value:.3f}" for value in fitted.likelihood["throughput"]))
    return fitted.likelihood | {"learned_throughput": fitted.likelihood["throughput"], "calibrated": np.array(1)}
