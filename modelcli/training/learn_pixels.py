"""Learning the pixel density and the templates' correction, by maximum likelihood on simulated gamma rays."""

from collections.abc import Sequence

import numpy as np

from modelcli.kernel import f32, kernel
from modelcli.likelihood.correction import no_correction, place_inputs, shower_inputs
from modelcli.likelihood.network import Network, forward
from modelcli.likelihood.student import (
    N_INPUTS,
    N_OUTPUTS,
    OUTPUT,
    shape_density,
    shower_terms,
    starting_network,
    transform_charges,
)
from modelcli.reco.fit.workspace import CORE_X, CORE_Y, DEPTH, SOURCE_X, SOURCE_Y
from modelcli.reco.model import Model, Tables, as_tables, from_tables
from modelcli.reco.refinement import DETAIL_ROWS, N_BASIS, project, starting_refinement
from modelcli.templates.block import ACROSS, ALONG, BLOCK, BLOCK_SIZE, CHARGE, MU, NOISE, ROW, SCORE, SPREAD, TERM
from modelcli.training.optimise import train
from modelcli.training.samples import Sample, fit_samples

FAINTEST = 0.05  # p.e. of the model
MAX_PIXELS = 1_500_000
STEPS = 1500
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


def _collect(model: Model, samples: Sequence[Sample]) -> list[np.ndarray]:
    """Shuffled pixels at the true direction and core: what was measured, and the inputs of both networks."""
    rng, parts = np.random.default_rng(0), []
    for sample, fits in fit_samples(model, samples, (SOURCE_X, SOURCE_Y, CORE_X, CORE_Y), FAINTEST):
        rows = np.flatnonzero((fits.images["event"] >= 0) & sample.wanted[fits.images["event"]])
        images = fits.images[rows]
        image = np.repeat(np.arange(len(images)), images["n_kept"])
        detail = np.empty((DETAIL_ROWS, len(image)), np.float32)
        project(images, fits.pixels, Network(*starting_refinement()[4:]), detail)
        gaps = images["first_kept"] - np.cumsum(images["n_kept"]) + images["n_kept"]
        pixels = fits.pixels[np.arange(len(image)) + gaps[image]].T
        saturation = np.array([t.saturation for t in sample.header.array.telescopes])[sample.batch.telescope[rows]]
        # Faint pixels are many and alike, and bright showers would outvote the rest, so both are thinned out.
        chance = (
            np.minimum(pixels[MU // ROW] + 0.05, 1) * np.minimum(np.exp(-0.35 * (images["log_energy"] + 0.5)), 1)[image]
        )
        keep = (rng.random(len(image)) < chance) & (
            np.maximum(pixels[CHARGE // ROW], 1.5 * pixels[MU // ROW]) < 0.99 * saturation[image]
        )
        pixels, mine = pixels[:, keep], images[["event", "impact", "impact_scale", "log_energy"]][image[keep]]
        where = place_inputs(pixels[ALONG // ROW], pixels[ACROSS // ROW], mine["impact_scale"])
        where += shower_inputs(mine["log_energy"], fits.shower[mine["event"], DEPTH], mine["impact"])
        parts.append(
            (pixels[[row // ROW for row in MEASURED]], detail[N_BASIS:][:N_INPUTS, keep], np.array(where, np.float32))
        )
    order = rng.permutation(sum(part[0].shape[1] for part in parts))[:MAX_PIXELS]
    return [np.concatenate(pieces, axis=1).take(order, axis=1) for pieces in zip(*parts, strict=True)]


def learn_pixels(model: Model, samples: Sequence[Sample]) -> Tables:
    """One round: fit with the model as it is, then improve the density, and then the correction."""
    measured, density_inputs, correction_inputs = _collect(model, samples)
    density = from_tables(Network, "learned_density", model.likelihood) or starting_network()
    correction = from_tables(Network, "learned_correction", model.likelihood) or no_correction()

    def by_shape(rows: slice, outputs: np.ndarray) -> np.ndarray:
        return term_derivatives(measured[:, rows].copy(), outputs)[:N_OUTPUTS]

    density = train(density, density_inputs, by_shape, STEPS, rate=0.02, decay=1e-4)
    shapes = forward(density, density_inputs)[0]
    measured[-1] *= np.exp(-forward(correction, correction_inputs)[0][0])

    def by_correction(rows: slice, outputs: np.ndarray) -> np.ndarray:
        pixels = measured[:, rows].copy()
        pixels[-1] *= np.exp(outputs[0])
        return term_derivatives(pixels, shapes[:, rows].copy())[N_OUTPUTS:]

    correction = train(correction, correction_inputs, by_correction, STEPS, rate=0.01, decay=3e-4)
    return as_tables("learned_density", density) | as_tables("learned_correction", correction)
