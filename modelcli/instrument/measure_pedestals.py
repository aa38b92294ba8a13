"""Measure a camera's pedestals from the pixels outside its shower images (de Naurois & Rolland 2009, 3.1)."""

import numpy as np

from modelcli.instrument.array import Telescope
from modelcli.instrument.dead_pixels import stuck
from modelcli.instrument.events import Pedestal
from modelcli.instrument.neighbours import RING, nearest_pixels
from modelcli.instrument.suppression import dropped_charge, never_kept, pedestal_at_rim

SAMPLE_SIZE = 250  # images for one measurement: a pixel's own width is then known to 5%
MIN_SIGMA_P = 0.2  # p.e., typical of electronics alone; a simulation without noise would give 0

_BRIGHT = 3.0  # pedestal widths; two neighbours above it are shower light
_STRAY = 7.0  # pedestal widths; a lone charge beyond it is an afterpulse or a particle
_FEW = 20  # fewer charges say nothing of one pixel
_DEAF = 0.25  # of the typical variance; a pixel below it does not see the night sky


def measure_pedestal(telescope: Telescope, images: np.ndarray, time: float) -> Pedestal:
    """The pedestal from `images` (image, pixel) in p.e., which follow each other, and may hold showers and NaN.

    Each pixel's mean and variance are drawn toward the camera's, as far as they differ from it by chance alone.
    """
    images = np.where(np.abs(images) < 1e6, images, np.nan).astype(np.float32, copy=False)
    images = images[np.fmax.reduce(images, axis=1) > np.fmin.reduce(images, axis=1)]  # a blank image shows no noise
    dropped = dropped_charge(images)
    images[stuck(images, dropped)] = np.nan
    by_pixel = np.ascontiguousarray(images.T)
    known = ~np.isnan(by_pixel)
    offset, sigma_p = np.zeros(telescope.n_pixels), np.full(telescope.n_pixels, MIN_SIGMA_P)
    broken = ~known.any(axis=1)
    if not np.isnan(dropped):
        nearest = nearest_pixels(telescope.fov_lon, telescope.fov_lat)[0]
        offset[:], sigma_p[:] = pedestal_at_rim(by_pixel, dropped, nearest[:, :RING])
        broken |= never_kept(by_pixel, dropped, nearest)
    elif not broken.all():
        broken |= _stuck(by_pixel, known)
        offset, variance, deaf = _outside_images(telescope, by_pixel, known & ~broken[:, None])
        sigma_p, broken = np.sqrt(variance), broken | deaf
    return Pedestal(
        time=time,
        offset=offset.astype(np.float32),
        sigma_p=np.maximum(sigma_p, MIN_SIGMA_P).astype(np.float32),
        nsb=np.full(telescope.n_pixels, np.nan, dtype=np.float32),
        broken=broken,
        dropped=dropped,
    )


def _stuck(by_pixel: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Pixels that never change, where rounding alone would rarely do that."""
    constant = np.fmax.reduce(by_pixel, axis=1) == np.fmin.reduce(by_pixel, axis=1)
    if constant[known.any(axis=1)].all():
        return constant & (known.sum(axis=1) > 1)
    moving = by_pixel[~constant, :_FEW]
    repeats = max(float(np.mean(moving[:, 1:] == moving[:, :-1])), 0.01)
    return constant & (repeats ** (known.sum(axis=1) - 1.0) < 1e-6)


def _outside_images(telescope: Telescope, by_pixel: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pixel's mean and variance, and whether it is deaf."""
    if not known.any():
        return np.zeros(len(known)), np.zeros(len(known)), np.ones(len(known), dtype=bool)
    centre, width, level, noise = _rough_pedestal(by_pixel, known)
    # The caps keep a place where the showers always fall from passing as a high pedestal.
    threshold = np.minimum(centre, level + noise) + _BRIGHT * np.minimum(width, 1.5 * noise)
    lit = _shower_light(telescope, known & (by_pixel > threshold[:, None]))
    residual = by_pixel - centre[:, None]
    usable = known & (np.abs(residual) < _STRAY * width[:, None])
    # An image that fills much of the camera lights the rest of it too.
    quiet = usable & ~lit & (lit.mean(axis=0) <= max(0.4, lit.mean(axis=0).min()))
    if np.count_nonzero(quiet) < _FEW:
        return np.full(len(known), level), np.full(len(known), noise**2), np.zeros(len(known), dtype=bool)
    residual[~quiet] = 0
    count = quiet.sum(axis=1)
    n = np.maximum(count, 1)
    square = residual * residual
    mean, mean_square = residual.sum(axis=1) / n, square.sum(axis=1) / n
    offset = _toward_camera(centre + mean, np.sqrt(np.maximum(mean_square, noise**2) / n), count)
    shift = offset - centre
    variance = mean_square - 2 * shift * mean + shift**2
    typical = max(float(np.average(variance, weights=count * (width <= 1.5 * noise) + 1e-9)), 1e-12)
    # The error of a variance, for a kurtosis of 3.5: night-sky photons give the pedestal a tail.
    error = typical * np.sqrt(2.5 / n)
    deaf = (count >= 2 * _FEW) & (variance < _DEAF * typical) & (typical > MIN_SIGMA_P**2)
    return offset, np.maximum(_toward_camera(variance, error, np.where(deaf, 0, count)), 0), deaf


def _rough_pedestal(by_pixel: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Centre and width of each pixel and of the camera, from the lower half of the charges, which light spares."""
    some = np.flatnonzero(known.any(axis=0))[:: 1 + np.count_nonzero(known) // 20_000]
    low, level = np.quantile(by_pixel[:, some][known[:, some]], [0.1587, 0.5])
    noise = max(float(level - low), MIN_SIGMA_P)
    count = known.sum(axis=1)
    ordered, pixel = np.sort(by_pixel, axis=1), np.arange(len(known))
    lows, medians = ordered[pixel, (0.1587 * count).astype(int)], ordered[pixel, count // 2]
    centre = np.where(count >= _FEW, medians, level).astype(np.float32)
    width = np.where(count >= _FEW, np.maximum(medians - lows, noise), noise).astype(np.float32)
    return centre, width, float(level), noise


def _shower_light(telescope: Telescope, bright: np.ndarray) -> np.ndarray:
    """The surroundings of all pairs of bright neighbours, as a mask (pixel, image)."""
    nearest, _ = nearest_pixels(telescope.fov_lon, telescope.fov_lat)
    pixel, image = np.nonzero(bright)
    ring = nearest[pixel, :RING]
    paired = (bright[ring, image[:, None]] & (ring != pixel[:, None])).any(axis=1)
    pixel, image = pixel[paired], image[paired]
    lit = np.zeros_like(bright)
    lit[pixel, image] = True
    lit[nearest[pixel], image[:, None]] = True
    return lit


def _toward_camera(value: np.ndarray, error: np.ndarray, count: np.ndarray) -> np.ndarray:
    """An empirical Bayes estimate of each pixel's value. One far from the rest, as under a star, keeps its own."""
    measured = count >= _FEW
    if not measured.any():
        return np.full(len(value), np.average(value, weights=count + 1e-9))
    deviation = np.abs(value - np.median(value[measured]))
    scatter = 1.4826 * np.median(deviation[measured])
    odd = measured & (deviation > 4.5 * np.maximum(error, scatter))
    ordinary = measured & ~odd
    typical = np.average(value, weights=count * ~odd)
    true_spread = max(float(np.mean((value - typical)[ordinary] ** 2 - error[ordinary] ** 2)), 0.0)
    trust = np.where(odd, 1.0, measured * true_spread / (true_spread + error**2))
    return typical + trust * (value - typical)
