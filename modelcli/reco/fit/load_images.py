"""Loading an event's images into the workspace."""

import math
from typing import Any

import numpy as np

from modelcli.kernel import f32, hot, inlined
from modelcli.likelihood.student import transform_charges
from modelcli.reco.fit.hillas import LOOSE, ellipse_of, picture_threshold
from modelcli.reco.fit.packing import MAX_CHARGE, Cameras, Events
from modelcli.reco.fit.workspace import (
    AMPLITUDE,
    AXIS_X,
    AXIS_Y,
    CENTRE_X,
    CENTRE_Y,
    LENGTH,
    N_CLEANINGS,
    WIDTH,
    Workspace,
)
from modelcli.templates.block import BLOCK, CHARGE, NOISE, PIXEL, SPREAD, X, Y

MIN_PIXELS = 7  # a camera with fewer that work is dead
NEAR_SIGMAS, NEAR_MARGIN = 2.0, 0.33  # the region of the fit's first stages: the ellipse's axes × this + deg


@inlined
def block_count(n_pixels: int) -> int:
    return (n_pixels + BLOCK - 1) // BLOCK


@hot
def _find_ellipses(work: Workspace, n: int, cameras: Cameras, telescope: Any, sigma_p: float) -> None:
    first, count, charge, listed = telescope.first_pixel, telescope.n_pixels, work.charge, work.listed
    lowest, found, peak, brightest = f32(0.5 * picture_threshold(LOOSE, sigma_p, 0.0)), 0, f32(0), 0
    for pixel in range(count):
        listed[found] = pixel
        found += charge[pixel] >= lowest
    for pixel in listed[:found]:
        if charge[pixel] > peak:
            peak, brightest = charge[pixel], pixel
    work.images[n].peak = peak
    x, y, neighbours = cameras.x[first:], cameras.y[first:], cameras.neighbours[first:]
    for cleaning in range(N_CLEANINGS):
        ellipse = work.ellipses[n, cleaning]
        ellipse[CENTRE_X], ellipse[CENTRE_Y], ellipse[AXIS_X], ellipse[AXIS_Y] = x[brightest], y[brightest], 1.0, 0.0
        ellipse[LENGTH] = ellipse[WIDTH] = 0.1
        picture = picture_threshold(cleaning, sigma_p, peak)
        ellipse_of(charge, listed[:found], x, y, neighbours, picture, telescope.pixel_area, ellipse)


@hot
def _fill_blocks(work: Workspace, n: int, cameras: Cameras, telescope: Any, noise: np.ndarray) -> None:
    """List the working pixels, those near the image first."""
    image, charge, listed, ellipse = work.images[n], work.charge, work.listed, work.ellipses[n, LOOSE]
    x, y = cameras.x[telescope.first_pixel :], cameras.y[telescope.first_pixel :]
    spread = cameras.spread[telescope.first_pixel :]
    cx, cy, cos, sin = f32(ellipse[CENTRE_X]), f32(ellipse[CENTRE_Y]), f32(ellipse[AXIS_X]), f32(ellipse[AXIS_Y])
    per_length = f32(1 / (NEAR_SIGMAS * ellipse[LENGTH] + 1.4 * NEAR_MARGIN))
    per_width = f32(1 / (NEAR_SIGMAS * ellipse[WIDTH] + NEAR_MARGIN))
    image.near_x, image.near_y, image.near_radius = cx, cy, 1 / per_length
    distance, n_near, back = work.distance, 0, image.n_pixels - 1
    for pixel in range(telescope.n_pixels):
        dx, dy = x[pixel] - cx, y[pixel] - cy
        along, across = (dx * cos + dy * sin) * per_length, (dy * cos - dx * sin) * per_width
        distance[pixel] = along * along + across * across
    for pixel in range(telescope.n_pixels):
        if charge[pixel] > f32(-MAX_CHARGE):
            near = distance[pixel] < f32(1)
            listed[np.uint64(n_near if near else back)] = pixel
            n_near, back = n_near + near, back + near - 1
    image.n_near = n_near
    low_gain_from, saturation = f32(telescope.low_gain_from), f32(telescope.saturation)
    low_gain_noise = f32(telescope.low_gain_noise**2)
    for b in range(block_count(image.n_pixels)):
        block, order = work.blocks[image.first_block + b], listed[b * BLOCK :]
        count = min(BLOCK, image.n_pixels - b * BLOCK)
        for i in range(count):
            p = np.uint32(order[i])
            block[X + i], block[Y + i], block[SPREAD + i], block[PIXEL + i] = x[p], y[p], spread[p], order[i]
            block[CHARGE + i], block[NOISE + i] = charge[p], noise[p]
        for i in range(count):
            block[NOISE + i] += low_gain_noise if block[CHARGE + i] > low_gain_from else f32(0)
            block[CHARGE + i] = min(block[CHARGE + i], saturation)
        transform_charges(block, count)


@hot
def load_images(work: Workspace, cameras: Cameras, events: Events, event: int) -> int:
    """Subtract pedestals, leave out broken pixels and dead cameras, and return the number of images."""
    n = first_block = 0
    for row in range(events.first_image[event], events.first_image[event + 1]):
        telescope, image, charge = cameras.telescopes[events.telescope[row]], work.images[n], work.charge
        raw, pedestal = events.charge[events.first_charge[row] :], events.first_pedestal[row]
        offset, noise = events.offset[pedestal:], events.noise[pedestal:]
        working, total_noise = np.int32(0), f32(0)
        for pixel in range(telescope.n_pixels):
            value = raw[pixel] - offset[pixel]
            works = (abs(value) < f32(MAX_CHARGE)) & (noise[pixel] > 0)
            charge[pixel] = value if works else f32(-MAX_CHARGE)
            working = np.int32(working + works)
            total_noise += noise[pixel] if works else f32(0)
        if working < MIN_PIXELS:
            continue
        charge[telescope.n_pixels] = 0
        image.row, image.telescope, image.kind = row, events.telescope[row], telescope.kind
        image.first_block, image.n_pixels = first_block, working
        image.efficiency, image.pixel_area = telescope.log_scale, telescope.pixel_area
        # Stored charges are rounded, so a saturated one can lie a little under the limit.
        image.saturation = 0.999 * telescope.saturation
        axes, (north, west, up) = events.axes[event], telescope.position
        image.x = axes[0, 0] * north + axes[0, 1] * west + axes[0, 2] * up
        image.y = axes[1, 0] * north + axes[1, 1] * west + axes[1, 2] * up
        image.z = axes[2, 0] * north + axes[2, 1] * west + axes[2, 2] * up
        _find_ellipses(work, n, cameras, telescope, math.sqrt(total_noise / working))
        _fill_blocks(work, n, cameras, telescope, noise)
        first_block += block_count(image.n_pixels)
        n += 1
    return n


@hot
def count_images(work: Workspace, n_images: int, cleaning: int) -> int:
    """How many images survive a cleaning."""
    count = 0
    for n in range(n_images):
        count += work.ellipses[n, cleaning, AMPLITUDE] > 0
    return count
