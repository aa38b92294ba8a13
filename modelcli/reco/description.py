"""Each fitted image as a row of numbers, for the networks.

All are taken in the frame of the image's own model, whose x runs from the source toward the image. None says where in
the camera the image lies, so no network can learn where its training showers came from.
"""

from typing import NamedTuple

import numpy as np

from modelcli.likelihood.ranges import impact_input, pool_input
from modelcli.reco.fit import workspace as w
from modelcli.reco.fit.loop import Fits
from modelcli.reco.goodness import Images
from modelcli.reco.refinement import LOCAL_UNITS, N_BASIS, ODD, SHOWER_UNITS, Step
from modelcli.reco.slices import N_SLICES, SHIFT, slice_images

ODD_LOCAL = ODD[: len(LOCAL_UNITS)]


class Description(NamedTuple):
    inputs: np.ndarray  # (image, input), float32
    names: tuple[str, ...]  # of each column; several share a name
    odd: np.ndarray  # the columns whose sign turns when an event is mirrored


class Leverage(NamedTuple):
    """How each image bears on its shower."""

    covariance: np.ndarray  # (image, N_SHOWER, N_LOCAL): between the shower and the image's local parameters
    error: np.ndarray  # (image, N_LOCAL): of those parameters
    influence: np.ndarray  # (image, N_SHOWER): how the shower moves as the image is given more weight


def leverage_of(images: Images, step: Step) -> Leverage:
    chain, owner = images.records["chain"], images.owner
    covariance = step.covariance[owner] @ chain.mT
    left_over = step.pull[:, :, None] + step.information @ step.solution[owner, :, None]
    influence = -(step.inverse[owner, : w.N_SHOWER] @ left_over)[:, :, 0] * SHOWER_UNITS
    return Leverage(covariance, np.sqrt(np.abs(np.einsum("iaj,ija->ia", chain, covariance)) + 1e-12), influence)


def basis_pulls(systems: np.ndarray) -> np.ndarray:
    """By how many standard deviations each image differs from its model in each basis function of refinement.py."""
    return systems[:, :, N_BASIS] / np.sqrt(np.einsum("ijj->ij", systems[:, :, :N_BASIS]) + 1e-3)


def misfits(images: Images) -> list[np.ndarray]:
    """For each image: the unevenness of its core and of its bright pixels, its halo, stray light, and its total."""
    sums = images.sums
    return [
        images.normalised("core_deviation", "core_weight"),
        images.normalised("bright_deviation", "bright_pixels"),
        images.normalised("halo_pull", "halo_pixels"),
        np.log1p(sums["excess"]),
        (sums["amplitude"] - sums["model_amplitude"]) / (sums["model_amplitude"] + 30),
    ]


Columns = list[tuple[str, np.ndarray, np.ndarray | bool]]  # a name, its one or several columns, and which are odd


def _outline(images: Images, source: np.ndarray, model: np.ndarray) -> Columns:
    """The cleaned image's ellipse and pulse times. `model` is the first result of `slice_images`."""
    records, (centre, length, width) = images.records, model.T
    e, (cos, sin), scale = records["ellipse"].T, records["chain"][:, 0, :2].T, records["impact_scale"]
    seen, timed = e[w.AMPLITUDE] > 0, e[w.GRADIENT_ERROR] > 0
    dx, dy = e[w.CENTRE_X] - source[:, 0], e[w.CENTRE_Y] - source[:, 1]
    aligned, askew = e[w.AXIS_X] * cos + e[w.AXIS_Y] * sin, e[w.AXIS_Y] * cos - e[w.AXIS_X] * sin
    shape = [
        np.ones(len(seen)),
        np.log(e[w.AMPLITUDE] + 10) - images.log_amplitude,
        np.arcsinh((dx * cos + dy * sin - centre) / (0.3 * length)),
        np.sqrt(np.abs(askew)),
        np.log(e[w.LENGTH] / length),
        np.log(e[w.WIDTH] / width),
        e[w.SKEWNESS] * aligned,
    ]
    across = [np.arcsinh((dy * cos - dx * sin) / (0.3 * width)), np.arcsinh(10 * askew * aligned)]
    times = [
        np.arcsinh(e[w.GRADIENT] * aligned * scale / 4),
        np.arcsinh(e[w.GRADIENT] * aligned / (e[w.GRADIENT_ERROR] + 1)),
        np.arcsinh(records["time_pull"] * np.sign(aligned)),
    ]
    return [
        ("model", np.column_stack([centre, np.log(length), np.log(width / scale)]), False),
        ("ellipse", (seen * np.array(shape)).T, False),
        ("ellipse", (seen * np.array(across)).T, True),
        ("leakage", np.sqrt(np.abs(e[w.LEAKAGE])), False),
        ("timed", np.column_stack([timed, np.log1p(e[w.GRADIENT_ERROR])]), False),
        ("gradient", (timed * np.array(times)).T, False),
        ("time_scatter", np.column_stack([e[w.TIME_SCATTER] - timed, np.arcsinh(3 * e[w.TIME_CURVATURE])]), False),
    ]


def _fit(images: Images, step: Step, leverage: Leverage) -> Columns:
    """What the image is to its event."""
    records, error = images.records, leverage.error
    light = np.exp(images.log_amplitude)
    local = [(records["chain"] @ move[:, :, None])[:, :, 0] for move in (leverage.influence, step.move[images.owner])]
    impact = [impact_input(images.ranges, records["impact"]), pool_input(images.ranges, records["impact"])]
    return [
        ("amplitude", np.column_stack([images.log_amplitude, light / images.total(light)[images.owner]]), False),
        ("impact", np.column_stack([*impact, np.log(records["impact"] + 10)]), False),
        ("type", images.type_code, False),
        ("noise", images.log_noise, False),
        ("error", np.log(error / LOCAL_UNITS), False),
        ("influence", np.arcsinh(2 * local[0] / error), ODD_LOCAL),
        ("move", np.arcsinh(2 * local[1] / error), ODD_LOCAL),
    ]


def _event(images: Images, fits: Fits) -> Columns:
    """What an event's images have in common."""
    events, owner = images.records["event"], images.owner
    (cos, sin), (x, y) = images.records["chain"][:, 0, :2].T, images.field[owner].T
    along, across = x * cos + y * sin, y * cos - x * sin
    return [
        ("depth", np.arcsinh(fits.shower[events, w.DEPTH] / 2), False),
        ("multiplicity", np.column_stack([images.multiplicity**-0.5, images.count == 1])[owner], False),
        ("lead", np.log1p(np.minimum(np.abs(fits.lead[events]), 60)), False),
        (
            "field",
            np.column_stack([images.field_excess[owner], along**2 - across**2, along * across]),
            np.arange(3) == 2,
        ),
        ("zenith", images.slant[owner], False),
        ("supplement", np.full(len(events), images.is_supplement), False),
    ]


def describe(images: Images, fits: Fits, systems: np.ndarray, step: Step, leverage: Leverage) -> Description:
    model, slices = slice_images(images.records, fits.pixels)
    is_shift = np.repeat(np.arange(slices.shape[1]) == SHIFT, N_SLICES)
    *pulls, stray, balance = misfits(images)
    core, bright, halo = np.arcsinh(pulls)
    columns: Columns = [
        ("pulls", np.arcsinh(basis_pulls(systems)), ODD),
        ("slices", np.arcsinh(slices.reshape(len(slices), len(is_shift))), is_shift),
        ("misfit", np.column_stack([core, bright, np.arcsinh(5 * balance)]), False),
        ("stray_light", np.column_stack([halo, stray]), False),
        *_outline(images, fits.shower[images.records["event"], :2], model),
        *_fit(images, step, leverage),
        *_event(images, fits),
    ]
    widths = [1 if values.ndim == 1 else values.shape[1] for _, values, _ in columns]
    return Description(
        np.nan_to_num(np.column_stack([values for _, values, _ in columns]).astype(np.float32), copy=False),
        tuple(name for (name, _, _), width in zip(columns, widths, strict=True) for _ in range(width)),
        np.concatenate([np.broadcast_to(odd, width) for (_, _, odd), width in zip(columns, widths, strict=True)]),
    )
