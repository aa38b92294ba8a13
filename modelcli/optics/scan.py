"""One pass over a telescope's images: each one's size, and the fit of each that is a muon's ring."""

import math
from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import f32, hot, kernel
from modelcli.likelihood.poisson import PoissonTables
from modelcli.optics.image_size import LIT_FROM, axis_miss, brightest_neighbour, patch_light, ranked_charge
from modelcli.optics.muon_light import MuonOptics, Ring
from modelcli.optics.ring_fit import RingFit, RingPixels, fit_ring
from modelcli.optics.ring_search import Circle, band_of, distance_from, find_arc, start_of_fit
from modelcli.simulation.trigger import hottest_patch

CANDIDATE_FROM = 2.0  # pedestal widths
FITTED_BAND = 1.3  # times the band in which a ring's lit pixels lie

IMAGE = np.dtype(
    [
        ("size", "f4"),  # p.e., of `image_size`
        ("trigger_signal", "f4"),  # p.e.: what the camera's trigger compares with its threshold
        ("miss", "f4"),  # deg, of `axis_miss`
        ("is_reduced", "?"),  # whether pixels were dropped from it
        ("is_arc", "?"),  # whether it is a muon's ring, or a part of one
        ("is_fitted", "?"),  # as a ring. Only then is the rest set
        ("converged", "?"),
        ("goodness", "f4"),
        ("outside", "f4"),  # the share of the lit pixels' light that lies off the ring
        ("contained", "f4"),  # the share of the ring's band that is in the camera and works
        ("ring", "f8", len(Ring._fields)),
        ("errors", "f8", len(Ring._fields)),
    ],
    align=True,
)


class Camera(NamedTuple):
    """One telescope under one pedestal record. Lists of pixels are padded with the number of pixels."""

    optics: MuonOptics
    places: np.ndarray  # (2, pixel), deg
    neighbours: np.ndarray  # (pixel, some)
    patches: np.ndarray  # (pixel, some): the trigger patch about each
    majority: int  # the pixels of a patch that must pass the trigger's threshold; 0 if their sum must
    spread: np.ndarray  # σγ²
    offset: np.ndarray  # p.e.
    noise: np.ndarray  # σp², NaN in broken pixels
    sigma_p: float  # p.e., the camera's typical one
    peak_offset: float  # p.e., as in `peak_finding`
    dropped: float  # as in `Pedestal`


@hot
def _subtract_pedestal(camera: Camera, raw: np.ndarray, charge: np.ndarray) -> int:
    """Fill `charge`, with 0 in broken and dropped pixels. Gives the number of the dropped ones."""
    n_dropped, dropped = np.int32(0), f32(camera.dropped)
    for pixel in range(len(raw)):
        value = raw[pixel] - camera.offset[pixel]
        is_known = (camera.noise[pixel] > 0) & (raw[pixel] != dropped) & (abs(value) < f32(1e6))
        charge[pixel] = value if is_known else f32(0)
        n_dropped = np.int32(n_dropped + (raw[pixel] == dropped))
    return int(n_dropped)


@hot
def _list_candidates(camera: Camera, charge: np.ndarray, candidates: np.ndarray) -> int:
    count, least = 0, f32(CANDIDATE_FROM**2)
    for pixel in range(len(camera.noise)):
        candidates[count] = pixel
        count += charge[pixel] * abs(charge[pixel]) > least * camera.noise[pixel]
    return count


@hot
def _list_lit(camera: Camera, charge: np.ndarray, candidates: np.ndarray, lit: np.ndarray) -> int:
    """Those of the `candidates` that stand well out of the noise, and have a neighbour that does."""
    count = 0
    for pixel in candidates:
        level = LIT_FROM * math.sqrt(camera.noise[pixel])
        if charge[pixel] > level and brightest_neighbour(charge, camera.neighbours, pixel) > level:
            lit[count] = pixel
            count += 1
    return count


@hot
def _dropped_below(camera: Camera, raw: np.ndarray, charge: np.ndarray) -> float:
    """The charge (p.e.) from which this reduced image kept a pixel for its own sake.

    If rings of neighbours were kept too, the rim holds charges up to that level. Otherwise none lies below it.
    """
    faintest, brightest_on_rim = math.inf, 0.0
    for pixel in range(len(raw)):
        if charge[pixel] != 0:
            faintest = min(faintest, charge[pixel])
            for other in camera.neighbours[pixel]:
                if other < len(raw) and raw[other] == f32(camera.dropped):
                    brightest_on_rim = max(brightest_on_rim, charge[pixel])
    return brightest_on_rim if faintest < camera.sigma_p / 2 else faintest


@kernel
def _ring_pixels(camera: Camera, raw: np.ndarray, charge: np.ndarray, circle: Circle, cos_zenith: float) -> RingPixels:
    chosen, count, reach = np.empty(len(raw), np.int64), 0, FITTED_BAND * band_of(camera.optics)
    for pixel in range(len(raw)):
        is_near = distance_from(circle, camera.places[0, pixel], camera.places[1, pixel]) < reach
        if is_near and camera.noise[pixel] > 0 and abs(raw[pixel]) < 1e6:
            chosen[count] = pixel
            count += 1
    places, own_charge, noise, spread = np.empty((2, count)), np.empty(count), np.empty(count), np.empty(count)
    is_dropped, is_reduced = np.empty(count, np.bool_), False
    for i in range(count):
        pixel = chosen[i]
        places[0, i], places[1, i] = camera.places[0, pixel], camera.places[1, pixel]
        own_charge[i], noise[i], spread[i] = charge[pixel], camera.noise[pixel], camera.spread[pixel]
        is_dropped[i] = raw[pixel] == f32(camera.dropped)
        is_reduced |= is_dropped[i]
    limit = _dropped_below(camera, raw, charge) if is_reduced else 0.0
    return RingPixels(places, own_charge, noise, spread, camera.peak_offset, cos_zenith, is_dropped, limit)


@hot
def _record_ring(camera: Camera, charge: np.ndarray, lit: np.ndarray, fit: RingFit, n_fitted: int, image: Any) -> None:
    circle, reach = Circle(fit.ring.centre_x, fit.ring.centre_y, fit.ring.angle), FITTED_BAND * band_of(camera.optics)
    total = outside = 0.0
    for pixel in lit:
        total += charge[pixel]
        outside += charge[pixel] * (distance_from(circle, camera.places[0, pixel], camera.places[1, pixel]) > reach)
    image.is_fitted, image.converged, image.goodness = True, fit.converged, fit.goodness
    image.outside = outside / total
    image.contained = n_fitted * camera.optics.pixel_area / (2 * math.pi * circle.radius * 2 * reach)
    for j in range(len(fit.ring)):
        image.ring[j], image.errors[j] = fit.ring[j], fit.errors[j]


@kernel
def scan_images(
    camera: Camera,
    tables: PoissonTables,
    charges: np.ndarray,
    starts: np.ndarray,
    cos_zenith: np.ndarray,
    images: np.ndarray,
) -> None:
    """Fill `images` (of IMAGE, zeroed). Each one's charges begin at its entry of `starts` among the batch's."""
    n_pixels, optics = len(camera.noise), camera.optics
    charge, standing_out = np.zeros(n_pixels + 1, np.float32), np.zeros(n_pixels + 1)
    all_candidates, all_lit = np.empty(n_pixels + 1, np.int64), np.empty(n_pixels, np.int64)
    for i in range(len(starts)):
        image, raw = images[i], charges[starts[i] : starts[i] + n_pixels]
        image.is_reduced = _subtract_pedestal(camera, raw, charge) > n_pixels // 10
        candidates = all_candidates[: _list_candidates(camera, charge, all_candidates)]

        for pixel in candidates:
            standing_out[pixel] = charge[pixel]
        centre = hottest_patch(standing_out, camera.patches)[0]
        for pixel in candidates:
            standing_out[pixel] = 0.0
        patch, pitch = camera.patches[centre], math.sqrt(optics.pixel_area)
        image.size = patch_light(charge, patch, camera.sigma_p, camera.peak_offset)
        image.trigger_signal = ranked_charge(charge, patch, camera.majority) if camera.majority else image.size
        image.miss = axis_miss(camera.places, charge, camera.neighbours, candidates, centre, camera.sigma_p, pitch)

        lit = all_lit[: _list_lit(camera, charge, candidates, all_lit)]
        image.is_arc, circle = find_arc(optics, camera.places, charge, lit)
        if image.is_arc:
            is_enough, start = start_of_fit(optics, camera.places, charge, lit, circle)
            if is_enough:
                pixels = _ring_pixels(camera, raw, charge, circle, cos_zenith[i])
                _record_ring(camera, charge, lit, fit_ring(optics, tables, pixels, start), len(pixels.charge), image)
