"""Turn the charges of dead pixels, modules and cameras into NaN as the events are read, for every format."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modelcli.instrument import dead_pixels
from modelcli.instrument.array import Telescope
from modelcli.instrument.events import EventBatch, Pedestal, RunHeader
from modelcli.instrument.measure_pedestals import MIN_SIGMA_P
from modelcli.instrument.neighbours import nearest_pixels
from modelcli.io.run_checks import image_starts

# Charges are compared within groups of this many events, counted from the run's first. So what is found depends on the
# file alone, not on how it is divided among batches and processes.
GROUP = 50


def without_dead_charges(batch: EventBatch, header: RunHeader) -> EventBatch:
    """`batch` must begin with a group's first event, and end with a group's last or the run's."""
    starts = image_starts(header.array, batch.telescope)[:-1]
    group = np.repeat(np.arange(len(batch)) // GROUP, np.diff(batch.first_image))
    dead = []
    for place in np.unique(batch.telescope).tolist():
        telescope, own = header.array.telescopes[place], np.flatnonzero(batch.telescope == place)
        windows = sliding_window_view(batch.charge, telescope.n_pixels)
        images = windows[:: telescope.n_pixels] if len(own) == len(starts) else windows[starts[own]]
        for image, pixel in _dead(images, group[own], telescope, header.pedestals[place]):
            dead.append(starts[own[image]] + pixel)
    if not any(map(len, dead)):
        return batch
    charge = batch.charge.copy()
    charge[np.concatenate(dead)] = np.nan
    return replace(batch, charge=charge)


def _dead(
    images: np.ndarray, group: np.ndarray, telescope: Telescope, pedestals: tuple[Pedestal, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Lists of (image, pixel). Pixels that the pedestals mark as broken throughout keep their charges."""
    blank = np.flatnonzero(dead_pixels.blank(images))
    found = [(np.repeat(blank, telescope.n_pixels), np.tile(np.arange(telescope.n_pixels), len(blank)))]
    if all(record.sigma_p.max() <= np.float32(MIN_SIGMA_P) for record in pedestals):  # simulated without noise
        return found
    working = ~np.all([record.broken for record in pedestals], axis=0)
    dropped = float(np.fmax.reduce([record.dropped for record in pedestals]))
    suspect = dead_pixels.stretches(dead_pixels.repeating(images, dropped), dead_pixels.LEAST_REPEATS) & working
    for number in np.unique(group[: len(suspect)][suspect.any(axis=1)]):
        first, last = np.searchsorted(group, [number, number + 1])
        image, pixel = np.nonzero(dead_pixels.stuck(images[first:last], dropped) & working)
        found.append((first + image, pixel))
    if np.isnan(dropped):
        image, pixel = dead_pixels.zero_patches(
            images, nearest_pixels(telescope.fov_lon, telescope.fov_lat)[0], working
        )
        found.append((image, pixel))
    return found
