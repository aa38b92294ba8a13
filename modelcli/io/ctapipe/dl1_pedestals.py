"""Measure the pedestals of a DL1 file from its images, period by period."""

import numpy as np

from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.events import Pedestal
from modelcli.instrument.measure_pedestals import SAMPLE_SIZE
from modelcli.io.ctapipe.dl1_images import Images
from modelcli.io.sampled_pedestals import measured_pedestal

_MAX_SAMPLED_CHARGES = 20_000_000  # so that a file of any length opens in about a second


def measure_pedestals(
    array: Array, images: Images, time: np.ndarray, is_shower: np.ndarray, notes: list[str]
) -> list[list[Pedestal]]:
    """The records of each telescope, if it has images. They depend on the file alone, not on which events are read."""
    n_pixels = sum(telescope.n_pixels for telescope in array.telescopes)
    most_periods = max(1, _MAX_SAMPLED_CHARGES // (SAMPLE_SIZE * n_pixels))
    measured = [_measure(telescope, images, time, is_shower, most_periods) for telescope in array.telescopes]
    if any(measured):
        notes.append("pedestals and dead pixels were measured from the pixels outside the images")
    return measured


def _measure(
    telescope: Telescope, images: Images, time: np.ndarray, is_shower: np.ndarray, most_periods: int
) -> list[Pedestal]:
    """One record for each period of equally many images, from a sample at the period's middle."""
    events = images.events(telescope.tel_id)
    events = events[is_shower[events]]
    if not len(events):
        return []
    events = events[np.argsort(time[events], kind="stable")]
    n_samples = len(events) // SAMPLE_SIZE
    # Measuring an image takes longer than reading it, so past the first few samples we take one image in twenty.
    periods = np.array_split(events, max(1, min(n_samples, 3 + n_samples // 20, most_periods)))
    starts = np.array([time[period[0]] for period in periods])
    if not np.all(np.diff(starts) > 0):
        periods = [events]
    records = []
    for period, start in zip(periods, np.nan_to_num(starts), strict=False):
        skip = max(0, len(period) - SAMPLE_SIZE) // 2
        sample = images.sample(telescope.tel_id, period[skip : skip + SAMPLE_SIZE])
        records.append(measured_pedestal(telescope, sample, float(start)))
    return records
