"""What lstchain's monitoring tables add to the measured pedestals: unusable pixels, and the noise's pattern.

Their charges come from a fixed window, and the images' from one about each pixel's peak, which finds one even in noise.
So the tables' mean is near 0 where an empty pixel of an image holds 2 p.e., and their width is larger than its.
The camera's level of both is therefore always the images'.
"""

from dataclasses import replace

import h5py
import numpy as np

from modelcli.instrument.events import Pedestal
from modelcli.io.hdf5_table import Table
from modelcli.io.run_checks import as_float32
from modelcli.io.stated_pedestals import pixel_values, updated, with_masks

_FIRST = "/dl1/event/telescope/monitoring"
_CAT_B = "/dl1/monitoring/telescope/catB"  # a later calibration from the interleaved events, in p.e.


def with_monitoring(file: h5py.File, records: list[Pedestal], notes: list[str]) -> list[Pedestal]:
    n_pixels = len(records[0].broken)
    groups = [group for group in (_FIRST, _CAT_B) if f"{group}/calibration" in file]
    for group in groups:
        table = Table(file, f"{group}/calibration")
        rows = table.whole()
        if not len(rows):
            continue
        unusable = pixel_values(table, rows, "unusable_pixels", n_pixels).max(axis=1) != 0
        # Calibration 0 is the one that the images were made with. It was taken before the run, in the dark.
        in_dark = rows["calibration_id"] == 0 if group == _FIRST else np.zeros(len(rows), dtype=bool)
        times = _times(table, rows)
        if group == groups[-1] and f"{group}/pedestal" in file:
            widths = _widths(Table(file, f"{group}/pedestal"), table, rows, n_pixels)
            if len(usable := np.flatnonzero(~in_dark[: len(widths)] & (widths > 0).any(axis=1))):
                records = updated(records, times[usable], widths[usable], _with_pattern)
                notes.append("each pixel's share of the noise is that of the file's interleaved pedestals")
        records = with_masks(records, times[~in_dark], unusable[~in_dark])
        records = [replace(record, broken=record.broken | unusable[in_dark].any(axis=0)) for record in records]
        notes.append("the unusable pixels of the file's calibration are left out")
    return records


def _times(table: Table, rows: np.ndarray) -> np.ndarray:
    return np.nan_to_num(table.unix_times(rows, table.require("time_min")))


def _widths(pedestals: Table, calibrations: Table, rows: np.ndarray, n_pixels: int) -> np.ndarray:
    """The high gain's, (row, pixel) in p.e. lstchain writes a row of pedestals with each row of calibrations."""
    widths = pixel_values(pedestals, pedestals.whole(), "charge_std", n_pixels)[:, 0]
    gains = pixel_values(calibrations, rows, "dc_to_pe", n_pixels)[:, 0]
    return as_float32(widths * gains) if len(widths) == len(gains) else np.zeros((0, n_pixels))


def _with_pattern(record: Pedestal, widths: np.ndarray) -> Pedestal:
    """A pixel without a width keeps the measured one. The peak finder's offset grows in step with the noise."""
    known = np.isfinite(widths) & (widths > 0) & ~record.broken
    if not known.any():
        return record
    level = np.median(record.sigma_p[known]) / np.median(widths[known])
    sigma_p = np.where(known, level * widths, record.sigma_p)
    return replace(record, sigma_p=sigma_p, offset=record.offset * sigma_p / record.sigma_p)
