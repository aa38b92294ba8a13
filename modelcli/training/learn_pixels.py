"""Learning the pixel density and the templates' correction, by maximum likelihood on simulated gamma rays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from modelcli.kernel import f32, kernel
from modelcli.likelihood.correction import no_correction, place_inputs, shower_inputs
from modelcli.likelihood.network import Network, for_types, forward
from modelcli.likelihood.student import N_INPUTS, N_OUTPUTS, OUTPUT, shape_density, shower_terms, transform_charges
from modelcli.reco.fit.workspace import CORE_X, CORE_Y, DEPTH, SOURCE_X, SOURCE_Y
from modelcli.reco.learned import learned_of
from modelcli.reco.model import Model, Tables, as_tables
from modelcli.reco.refinement import DETAIL_ROWS, N_BASIS, project, starting_refinement
from modelcli.templates.block import ACROSS, ALONG, BLOCK, BLOCK_SIZE, CHARGE, MU, NOISE, ROW, SCORE, SPREAD, TERM
from modelcli.training.learn_timing import learn_timing
from modelcli.training.optimise import descend
from modelcli.training.rows import ranges_of
from modelcli.training.samples import Sample, fit_samples

FAINTEST = 0.05  # p.e. of the model
MIN_PIXELS, MAX_PIXELS = 20_000, 1_500_000  # of one type
BATCH, MAX_STEPS, MAX_PASSES = 4096, 1500, 25
NUDGE = 0.02
MEASURED = (CHARGE, NOISE, SPREAD, MU)


@kernel
def term_derivatives(pixels: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """The term's derivatives by the density network's outputs, then by ln μ. `pixels` has the rows MEASURED."""
    result, block = np.zeros((N_OUTPUTS + 1, pixels.shape[1]), np.float32), np.zeros(BLOCK_SIZE, np.float32)
    for start in range(0, pixels.shape[1], BLOCK):
        count = min(BLOCK, pixels.shape[1] - start)
        for row, offset in enumerate(MEASURED):
            for i in range(count):
                block[offset + i] = pixels[row, start + i]
        transform_charges(block, count)
        for nudged in range(N_OUTPUTS + 1):
            for o in range(N_OUTPUTS):
                for i in range(count):
                    block[OUTPUT + o * ROW + i] = outputs[o, start + i] + f32(NUDGE * (o == nudged))
            shape_density(block, count)
            shower_terms(block, count)
            for i in range(count):
                result[nudged, start + i] = block[TERM + i]
        for i in range(count):
            for o in range(N_OUTPUTS):
                result[o, start + i] = (result[o, start + i] - block[TERM + i]) / f32(NUDGE)
            result[N_OUTPUTS, start + i] = 2 * block[SCORE + i]
    return result


def _collect(model: Model, samples: Sequence[Sample]) -> tuple[list[np.ndarray], np.ndarray]:
    """Pixels at the true direction and core: what was measured, both networks' inputs and the type. Then the images."""
    rng, parts, records, ranges = np.random.default_rng(0), [], [], learned_of(model).ranges
    for sample, fits in fit_samples(model, samples, (SOURCE_X, SOURCE_Y, CORE_X, CORE_Y), FAINTEST):
        rows = np.flatnonzero((fits.images["event"] >= 0) & sample.wanted[fits.images["event"]])
        images = fits.images[rows]
        image = np.repeat(np.arange(len(images)), images["n_kept"])
        detail = np.empty((DETAIL_ROWS, len(image)), np.float32)
        project(images, fits.pixels, Network(*starting_refinement()[4:]), ranges, detail)
        pixels = fits.pixels[ranges_of(images["first_kept"], images["n_kept"])].T
        saturation = np.array([t.saturation for t in sample.header.array.telescopes])[sample.batch.telescope[rows]]
        # Faint pixels are many and alike, and bright showers would outvote the rest, so both are thinned out.
        by_energy = np.minimum(np.exp(-0.35 * (images["log_energy"] - ranges.mid_log_energy + 0.5)), 1)
        keep = rng.random(len(image)) < np.minimum(pixels[MU // ROW] + 0.05, 1) * by_energy[image]
        keep &= np.maximum(pixels[CHARGE // ROW], 1.5 * pixels[MU // ROW]) < 0.99 * saturation[image]
        mine = {name: images[name][image[keep]] for name in ("event", "impact", "impact_scale", "log_energy", "kind")}
        pixels = pixels[:, keep]
        where = place_inputs(pixels[ALONG // ROW], pixels[ACROSS // ROW], mine["impact_scale"])
        where += shower_inputs(ranges, mine["log_energy"], fits.shower[mine["event"], DEPTH], mine["impact"])
        measured, shape_inputs = pixels[[row // ROW for row in MEASURED]], detail[N_BASIS:][:N_INPUTS, keep]
        parts.append((measured, shape_inputs, np.array(where, np.float32), mine["kind"][None].astype(np.int16)))
        records.append(images)
    return [np.concatenate(pieces, axis=1) for pieces in zip(*parts, strict=True)], np.concatenate(records)


def _train(
    network: Network, inputs: np.ndarray, slopes: Callable[[slice, np.ndarray], np.ndarray], rate: float, decay: float
) -> Network:
    """`slopes` gives, for some of the shuffled pixels and the outputs for them, the term's derivatives by those.

    The term itself is the fit's kernel, so that it exists once; JAX carries its derivatives back to the weights.
    """

    def draw(step: int, now: Network) -> tuple[np.ndarray, np.ndarray]:
        start = step % (inputs.shape[1] // BATCH) * BATCH
        rows = slice(start, start + BATCH)
        return inputs[:, rows], slopes(rows, forward(Network(*map(np.asarray, now)), inputs[:, rows]))

    def loss(now: Network, batch: tuple[Any, Any]) -> Any:
        return (forward(now, batch[0]) * batch[1]).sum() / BATCH + decay / 2 * sum((w[:, :-1] ** 2).sum() for w in now)

    return descend(loss, network, draw, min(MAX_STEPS, MAX_PASSES * inputs.shape[1] // BATCH), rate)


def _improve(density: Network, correction: Network, pixels: list[np.ndarray]) -> tuple[Network, Network]:
    measured, density_inputs, correction_inputs = pixels

    def by_shape(rows: slice, outputs: np.ndarray) -> np.ndarray:
        return term_derivatives(measured[:, rows].copy(), outputs)[:N_OUTPUTS]

    density = _train(density, density_inputs, by_shape, rate=0.02, decay=1e-4)
    shapes = forward(density, density_inputs)
    measured[-1] *= np.exp(-forward(correction, correction_inputs)[0])

    def by_correction(rows: slice, outputs: np.ndarray) -> np.ndarray:
        corrected = measured[:, rows].copy()
        corrected[-1] *= np.exp(outputs[0])
        return term_derivatives(corrected, shapes[:, rows].copy())[N_OUTPUTS:]

    return density, _train(correction, correction_inputs, by_correction, rate=0.01, decay=3e-4)


def learn_pixels(model: Model, samples: Sequence[Sample]) -> Tables:
    """One round: fit with the model as it is, then improve each type's density, correction and time gradients."""
    (*pixels, kinds), images = _collect(model, samples)
    learned, n_types, rng = learned_of(model), len(model.banks), np.random.default_rng(0)
    densities, corrections = (
        Network(*map(np.copy, networks))
        for networks in (learned.density, learned.correction or for_types(no_correction(), n_types))
    )
    for kind in range(n_types):
        order = rng.permutation(np.flatnonzero(kinds[0] == kind))[:MAX_PIXELS]
        if len(order) >= MIN_PIXELS:
            density, correction = (Network(n.hidden[kind], n.output[kind]) for n in (densities, corrections))
            density, correction = _improve(density, correction, [part.take(order, axis=1) for part in pixels])
            densities.hidden[kind], densities.output[kind] = density
            corrections.hidden[kind], corrections.output[kind] = correction
    tables = as_tables("learned_density", densities) | as_tables("learned_correction", corrections)
    timing = learn_timing(images, learned, n_types)
    return tables | (as_tables("learned_timing", timing) if timing else {})
