"""Loading an event's images into the workspace."""

import math
from typing import Any

import numpy as np

from modelcli.kernel import f32, hot, inlined
from modelcli.likelihood.peak_finding import peak_offset_of
from modelcli.likelihood.student import transform_charges
from modelcli.reco.fit.hillas import LOOSE, ellipse_of, picture_threshold, survives
from modelcli.reco.fit.outline import measure_shape, measure_times
from modelcli.reco.fit.packing import MAX_CHARGE, Cameras, Events
from modelcli.reco.fit.workspace import (
    AMPLITUDE,
    AXIS_X,
    AXIS_Y,
    CENTRE_X,
    CENTRE_Y,
    LENGTH,
    N_CLEANINGS,
    N_ELLIPSE,
    WIDTH,
    Workspace,
)
from modelcli.templates.block import BLOCK, CHARGE, DROPPED, NOISE, PIXEL, SPREAD, X, Y

MIN_PIXELS = 7  # a camera with fewer that work is dead
# The region of the fit's first stages: so many times the ellipse's axes, and a margin in degrees and in pixels.
NEAR_SIGMAS, NEAR_MARGIN, NEAR_PIXELS = 2.0, 0.2, 0.8
HALO = 2.2  # times that region: these pixels come next, so that the last blocks hold none that the shower lights
DEGREES = 180 / math.pi


@inlined
def block_count(n_pixels: int) -> int:
    return (n_pixels + BLOCK - 1) // BLOCK


@hot
def _subtract_pedestal(work: Workspace, image: Any, telescope: Any, events: Events, row: int) -> float:
    """Fill `work.charge`, with a huge negative one in broken pixels and 0 in dropped ones. Gives the RMS of σp."""
    raw, pedestal, charge = events.charge[events.first_charge[row] :], events.first_pedestal[row], work.charge
    offset, noise, dropped = events.offset[pedestal:], events.noise[pedestal:], events.dropped[row]
    working, n_dropped, total_noise, total_offset = np.int32(0), np.int32(0), f32(0), f32(0)
    for pixel in range(telescope.n_pixels):
        value = f32(0) if raw[pixel] == dropped else raw[pixel] - offset[pixel]
        works = (abs(value) < f32(MAX_CHARGE)) & (noise[pixel] > 0)
        charge[pixel] = value if works else f32(-MAX_CHARGE)
        working, n_dropped = np.int32(working + works), np.int32(n_dropped + (raw[pixel] == dropped))
        total_noise += noise[pixel] if works else f32(0)
        total_offset += offset[pixel] if works else f32(0)
    charge[telescope.n_pixels] = 0
    sigma_p, mean_offset = math.sqrt(total_noise / max(working, 1)), total_offset / max(working, 1)
    image.n_pixels, image.n_dropped = working, n_dropped
    image.peak_offset = peak_offset_of(mean_offset, sigma_p) if telescope.finds_peaks else 0.0
    return sigma_p


@hot
def _aim_pixels(work: Workspace, image: Any, telescope: Any, cameras: Cameras, events: Events, row: int) -> None:
    """Fill `work.slopes`. The pixels of a telescope that points elsewhere are projected into the array's frame."""
    own_x, own_y = cameras.x[telescope.first_pixel :], cameras.y[telescope.first_pixel :]
    x, y = work.slopes[0], work.slopes[1]
    if not len(events.turn):
        image.camera_x = image.camera_y = 0.0
        for pixel in range(telescope.n_pixels):
            x[pixel], y[pixel] = own_x[pixel], own_y[pixel]
        return
    turn = events.turn[row]
    image.camera_x, image.camera_y = DEGREES * turn[0, 2] / turn[2, 2], DEGREES * turn[1, 2] / turn[2, 2]
    for pixel in range(telescope.n_pixels):
        a, b = own_x[pixel], own_y[pixel]
        stretch = DEGREES / (turn[2, 0] * a + turn[2, 1] * b + turn[2, 2] * DEGREES)
        x[pixel] = (turn[0, 0] * a + turn[0, 1] * b + turn[0, 2] * DEGREES) * stretch
        y[pixel] = (turn[1, 0] * a + turn[1, 1] * b + turn[1, 2] * DEGREES) * stretch


@hot
def _find_ellipses(work: Workspace, n: int, cameras: Cameras, telescope: Any, sigma_p: float, time: np.ndarray) -> None:
    """`time` starts at the image's first pixel, or is empty."""
    charge, listed, x, y = work.charge, work.listed, work.slopes[0], work.slopes[1]
    loose = picture_threshold(LOOSE, sigma_p, telescope.sigma_gamma, 0.0)
    found, peak, brightest = 0, f32(0), 0
    for pixel in range(telescope.n_pixels):
        listed[found] = pixel
        found += charge[pixel] >= f32(0.5 * loose)
    neighbours, kept = cameras.neighbours[telescope.first_pixel : telescope.first_pixel + telescope.n_pixels], 0
    for pixel in listed[:found]:
        if charge[pixel] > peak:
            peak, brightest = charge[pixel], pixel
        listed[kept] = pixel
        kept += survives(charge, pixel, neighbours, loose)
    work.images[n].peak = peak
    for cleaning in range(N_CLEANINGS):
        ellipse = work.ellipses[n, cleaning]
        for column in range(N_ELLIPSE):
            ellipse[column] = 0.0
        ellipse[CENTRE_X], ellipse[CENTRE_Y], ellipse[AXIS_X] = x[brightest], y[brightest], 1.0
        ellipse[LENGTH] = ellipse[WIDTH] = 0.6 * telescope.pitch
        picture = picture_threshold(cleaning, sigma_p, telescope.sigma_gamma, peak)
        ellipse_of(charge, listed[:kept], x, y, neighbours, picture, telescope.pixel_area, ellipse)
    measure_shape(charge, listed[:kept], work.slopes, neighbours, telescope.n_sides, work.ellipses[n, LOOSE])
    if len(time):
        measure_times(charge, time, listed[:kept], work.slopes, sigma_p, work.ellipses[n, LOOSE])


@hot
def _order_pixels(work: Workspace, n: int, telescope: Any) -> None:
    """Fill `work.listed` with the working pixels: those near the image, then its halo, then the rest."""
    image, charge, listed, ellipse = work.images[n], work.charge, work.listed, work.ellipses[n, LOOSE]
    x, y, distance, margin = work.slopes[0], work.slopes[1], work.distance, NEAR_MARGIN + NEAR_PIXELS * telescope.pitch
    cx, cy, cos, sin = f32(ellipse[CENTRE_X]), f32(ellipse[CENTRE_Y]), f32(ellipse[AXIS_X]), f32(ellipse[AXIS_Y])
    per_length = f32(1 / (NEAR_SIGMAS * ellipse[LENGTH] + 1.4 * margin))
    per_width = f32(1 / (NEAR_SIGMAS * ellipse[WIDTH] + margin))
    image.near_x, image.near_y, image.near_radius = cx, cy, 1 / per_length
    for pixel in range(telescope.n_pixels):
        dx, dy = x[pixel] - cx, y[pixel] - cy
        along, across = (dx * cos + dy * sin) * per_length, (dy * cos - dx * sin) * per_width
        distance[pixel] = along * along + across * across
    front, back = 0, image.n_pixels - 1
    for pixel in range(telescope.n_pixels):
        if charge[pixel] > f32(-MAX_CHARGE):
            inside = distance[pixel] < f32(HALO**2)
            listed[np.uint64(front if inside else back)] = pixel
            front, back = front + inside, back + inside - 1
    n_near = 0
    for place in range(front):
        pixel = listed[place]
        listed[place], listed[n_near] = listed[n_near], pixel
        n_near += distance[pixel] < f32(1)
    image.n_near = n_near


@hot
def _fill_blocks(work: Workspace, image: Any, cameras: Cameras, telescope: Any, events: Events) -> None:
    charge, x, y, spread = work.charge, work.slopes[0], work.slopes[1], cameras.spread[telescope.first_pixel :]
    raw, noise = events.charge[events.first_charge[image.row] :], events.noise[events.first_pedestal[image.row] :]
    low_gain_from, saturation = f32(telescope.low_gain_from), f32(telescope.saturation)
    low_gain_noise = f32(telescope.low_gain_noise**2)
    for b in range(block_count(image.n_pixels)):
        block, order = work.blocks[image.first_block + b], work.listed[b * BLOCK :]
        count = min(BLOCK, image.n_pixels - b * BLOCK)
        for i in range(count):
            p = np.uint32(order[i])
            block[X + i], block[Y + i], block[SPREAD + i], block[PIXEL + i] = x[p], y[p], spread[p], order[i]
            block[CHARGE + i], block[NOISE + i] = charge[p], noise[p]
        for i in range(count if image.n_dropped else 0):
            block[DROPPED + i] = raw[order[i]] == events.dropped[image.row]
        for i in range(count):
            block[NOISE + i] += low_gain_noise if block[CHARGE + i] > low_gain_from else f32(0)
            block[CHARGE + i] = min(block[CHARGE + i], saturation)
        transform_charges(block, count)


@hot
def load_images(work: Workspace, cameras: Cameras, events: Events, event: int) -> int:
    """Subtract pedestals, leave out broken pixels and dead cameras, and return the number of images."""
    n = first_block = 0
    for row in range(events.first_image[event], events.first_image[event + 1]):
        telescope, image = cameras.telescopes[events.telescope[row]], work.images[n]
        sigma_p = _subtract_pedestal(work, image, telescope, events, row)
        if image.n_pixels < MIN_PIXELS or (len(events.turn) and not events.turn[row, 2, 2] > 0.5):
            continue
        image.row, image.telescope, image.kind = row, events.telescope[row], telescope.kind
        image.first_block, image.raised = first_block, telescope.raised
        image.efficiency, image.pixel_area = telescope.log_scale, telescope.pixel_area
        # Stored charges are rounded, so a saturated one can lie a little under the limit.
        image.saturation = 0.999 * telescope.saturation - 2 * image.peak_offset
        axes, (north, west, up) = events.axes[event], telescope.position
        image.x = axes[0, 0] * north + axes[0, 1] * west + axes[0, 2] * up
        image.y = axes[1, 0] * north + axes[1, 1] * west + axes[1, 2] * up
        image.z = axes[2, 0] * north + axes[2, 1] * west + axes[2, 2] * up
        _aim_pixels(work, image, telescope, cameras, events, row)
        _find_ellipses(work, n, cameras, telescope, sigma_p, events.peak_time[events.first_charge[row] :])
        _order_pixels(work, n, telescope)
        _fill_blocks(work, image, cameras, telescope, events)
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
