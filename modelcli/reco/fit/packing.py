"""A run's telescopes and a batch's images as the plain arrays that kernels take."""

from typing import NamedTuple

import numpy as np

from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.events import EventBatch, Pedestal, period_at
from modelcli.instrument.frames import pixel_slopes, pointing_axes

MAX_NEIGHBOURS = 6
MAX_CHARGE = 1e6  # p.e.; a larger charge or pedestal marks a broken pixel

TELESCOPE = np.dtype(
    [("position", float, 3)]
    + [(name, float) for name in ("log_scale", "pixel_area", "low_gain_from", "low_gain_noise", "saturation")]
    + [(name, np.int64) for name in ("kind", "first_pixel", "n_pixels")]
)


class Cameras(NamedTuple):
    """The pixels of all telescopes, one camera after the other."""

    telescopes: np.ndarray  # TELESCOPE
    x: np.ndarray  # slopes, deg
    y: np.ndarray
    spread: np.ndarray  # σγ²
    neighbours: np.ndarray  # (pixel, MAX_NEIGHBOURS) indices in the camera, padded with its number of pixels


class Events(NamedTuple):
    """A batch without its truth."""

    axes: np.ndarray  # (event, 3, 3): the pointing's frame
    status: np.ndarray  # GOOD, unless the reader has set the event aside
    first_image: np.ndarray
    telescope: np.ndarray  # for each image
    first_charge: np.ndarray
    first_pedestal: np.ndarray
    charge: np.ndarray
    offset: np.ndarray  # the pedestals that the batch needs, one after the other
    noise: np.ndarray  # σp², NaN in broken pixels
    nsb: np.ndarray  # MHz
    kind: np.ndarray  # the type of each pedestal pixel's telescope


def _neighbours(telescope: Telescope) -> np.ndarray:
    """Pixels that share an edge. Sorting by x keeps the search near linear in the number of pixels."""
    order, reach, count = np.argsort(telescope.fov_lon), 1.3 * telescope.pixel_pitch, telescope.n_pixels
    x, y = telescope.fov_lon[order], telescope.fov_lat[order]
    table, filled = np.full((count, MAX_NEIGHBOURS), count, np.int32), np.zeros(count, int)
    for shift in range(1, int((np.searchsorted(x, x + reach) - np.arange(count)).max(initial=0))):
        near = np.flatnonzero(np.hypot(x[shift:] - x[:-shift], y[shift:] - y[:-shift]) < reach)
        for a, b in ((order[near], order[near + shift]), (order[near + shift], order[near])):
            room = filled[a] < MAX_NEIGHBOURS
            table[a[room], filled[a[room]]] = b[room]
            filled[a[room]] += 1
    return table


def pack_cameras(array: Array, kinds: np.ndarray, scales: np.ndarray) -> Cameras:
    """`kinds` names each telescope's bank, and `scales` is the factor on that bank's templates."""
    records, first = np.zeros(len(array.telescopes), TELESCOPE), 0
    known: dict[bytes, np.ndarray] = {}
    neighbours = []
    for i, (t, kind, scale) in enumerate(zip(array.telescopes, kinds, scales, strict=True)):
        limits = (t.low_gain_from, t.low_gain_noise, t.saturation)
        records[i] = (t.position, np.log(scale), t.pixel_area, *limits, kind, first, t.n_pixels)
        first += t.n_pixels
        layout = t.fov_lon.tobytes() + t.fov_lat.tobytes()
        if layout not in known:
            known[layout] = _neighbours(t)
        neighbours.append(known[layout])
    x, y = np.concatenate([pixel_slopes(t.fov_lon, t.fov_lat) for t in array.telescopes], axis=1, dtype=np.float32)
    spread = np.concatenate([t.sigma_gamma**2 for t in array.telescopes], dtype=np.float32)
    return Cameras(records, x, y, spread, np.concatenate(neighbours))


def pack_events(batch: EventBatch, cameras: Cameras, pedestals: tuple[tuple[Pedestal, ...], ...]) -> Events:
    """Give each image the pedestal of its time, after checking all that the kernels index by."""
    telescope, first_image = np.array(batch.telescope, np.int64), np.array(batch.first_image, np.int64)
    counts = np.diff(first_image)
    if len(counts) != len(batch) or first_image[0] != 0 or first_image[-1] != len(telescope) or (counts < 0).any():
        raise ValueError("first_image must ascend from 0 to the number of images, with one step for each event")
    if ((telescope < 0) | (telescope >= len(cameras.telescopes))).any():
        raise ValueError("an image belongs to no telescope of the array")
    n_pixels = cameras.telescopes["n_pixels"]
    first_charge = np.concatenate([[0], np.cumsum(n_pixels[telescope])])
    if batch.charge.shape != (first_charge[-1],):
        raise ValueError(f"the images have {first_charge[-1]} pixels, but there are {batch.charge.size} charges")

    time, first_pedestal = np.repeat(batch.time, counts), np.zeros(len(telescope), np.int64)
    columns, size = [np.empty((4, 0), np.float32)], 0
    for index in np.unique(telescope):
        mine = np.flatnonzero(telescope == index)
        periods = period_at([p.time for p in pedestals[index]], time[mine])
        used, which = np.unique(periods, return_inverse=True)
        first_pedestal[mine] = size + which * n_pixels[index]
        size += len(used) * n_pixels[index]
        for p in (pedestals[index][period] for period in used):
            if len(p.sigma_p) != n_pixels[index]:
                raise ValueError("a pedestal has another number of pixels than its camera")
            works = ~np.asarray(p.broken, bool) & (p.sigma_p > 1e-3) & (p.sigma_p < MAX_CHARGE)
            kind = np.full(len(works), cameras.telescopes["kind"][index])
            columns.append(np.array([p.offset, np.where(works, p.sigma_p, np.nan) ** 2, p.nsb, kind], np.float32))
    offset, noise, nsb, kind = np.concatenate(columns, axis=1)
    with np.errstate(invalid="ignore"):
        axes = pointing_axes(np.asarray(batch.pointing_alt, float), np.asarray(batch.pointing_az, float))
    charge = np.require(batch.charge, np.float32, ["C", "W"])
    status = np.zeros(len(batch), np.int32) if batch.status is None else np.array(batch.status, np.int32)
    return Events(axes, status, first_image, telescope, first_charge, first_pedestal, charge, offset, noise, nsb, kind)
