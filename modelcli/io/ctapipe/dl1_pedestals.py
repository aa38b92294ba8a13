"""The pedestals of a DL1 file: those of its monitoring tables, and otherwise measured from its images."""

from dataclasses import replace

import h5py
import numpy as np

from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.events import Pedestal, period_at
from modelcli.instrument.measure_pedestals import SAMPLE_SIZE
from modelcli.io.ctapipe.dl1_images import Images
from modelcli.io.hdf5_table import Table
from modelcli.io.run_checks import MAX_PEDESTAL_VALUES, Fault, as_float32, check_limit
from modelcli.io.sampled_pedestals import absent_pedestal, measured_pedestal, with_broken

_CAMERA = "/dl1/monitoring/telescope/calibration/camera"
_STATISTICS = (f"{_CAMERA}/pixel_statistics/sky_pedestal_image", f"{_CAMERA}/pixel_statistics/pedestal_image")
_COEFFICIENTS = f"{_CAMERA}/coefficients"
_MAX_SAMPLED_CHARGES = 20_000_000  # so that a file of any length opens in about a second
_MAX_WIDTH_RATIO = 5.0  # a table further than this from the images' noise is in ADC counts


def read_pedestals(
    file: h5py.File, array: Array, images: Images, time: np.ndarray, notes: list[str]
) -> list[list[Pedestal]]:
    """The records of each telescope. They depend on the file alone, not on which events are read."""
    n_pixels = sum(telescope.n_pixels for telescope in array.telescopes)
    most_periods = max(1, _MAX_SAMPLED_CHARGES // (SAMPLE_SIZE * n_pixels))
    measured = [_measure(telescope, images, time, most_periods) for telescope in array.telescopes]
    result = []
    for telescope, own in zip(array.telescopes, measured, strict=True):
        if not own:
            result.append([absent_pedestal(telescope)])
            continue
        name, records = f"tel_{telescope.tel_id:03d}", own
        path = next((f"{group}/{name}" for group in _STATISTICS if f"{group}/{name}" in file), None)
        stated = _with_statistics(records, Table(file, path), notes) if path else None
        if stated:
            notes.append("pedestal widths and dead pixels are the file's; offsets were measured outside the images")
        else:
            notes.append("pedestals and dead pixels were measured from the pixels outside the images")
        records = stated or records
        if f"{_COEFFICIENTS}/{name}" in file:
            records = _with_outliers(records, Table(file, f"{_COEFFICIENTS}/{name}"))
            notes.append("the outliers of the file's calibration are left out as dead pixels")
        result.append(records)
    return result


def _measure(telescope: Telescope, images: Images, time: np.ndarray, most_periods: int) -> list[Pedestal]:
    """One record for each period of equally many images, from a sample at the period's middle."""
    events = images.events(telescope.tel_id)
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


def _with_statistics(measured: list[Pedestal], table: Table, notes: list[str]) -> list[Pedestal] | None:
    """Records with the widths and outliers of `ctapipe-calculate-pixel-statistics`, or None if it has none to use."""
    rows, times = _valid_rows(table, "time_start", len(measured[0].broken))
    if not len(rows):
        return None
    widths = as_float32(_high_gain(table, rows, "std", len(measured[0].broken)))
    usable = widths[np.isfinite(widths) & (widths > 0)]
    ratio = np.median(usable) / np.median(measured[0].sigma_p) if len(usable) else 1.0
    if not 1 / _MAX_WIDTH_RATIO < ratio < _MAX_WIDTH_RATIO:
        notes.append("the file's pedestal widths are not in the images' unit, and were not used")
        return None
    records = [replace(_at(measured, t), time=t, sigma_p=width) for t, width in zip(times, widths, strict=True)]
    return _with_outliers(records, table) if "outlier_mask" in table.names else records


def _with_outliers(records: list[Pedestal], table: Table) -> list[Pedestal]:
    """The records, split wherever the table's mask changes."""
    n_pixels = len(records[0].broken)
    rows, times = _valid_rows(table, table.require("time", "time_start"), n_pixels)
    if not len(rows):
        return records
    masks = _high_gain(table, rows, "outlier_mask", n_pixels) != 0
    return [
        with_broken(replace(_at(records, time), time=time), masks[period_at(times, time)])
        for time in sorted({*times, *(record.time for record in records)})
    ]


def _valid_rows(table: Table, time_column: str, n_pixels: int) -> tuple[np.ndarray, list[float]]:
    check_limit(table.n_rows * n_pixels, MAX_PEDESTAL_VALUES, f"values in {table.path}")
    rows = table.whole()
    if "is_valid" in table.names and rows["is_valid"].any():
        rows = rows[rows["is_valid"] != 0]
    times = np.nan_to_num(table.times(rows, table.require(time_column, "time")))
    order = np.argsort(times, kind="stable")
    return rows[order], times[order].tolist()


def _high_gain(table: Table, rows: np.ndarray, name: str, n_pixels: int) -> np.ndarray:
    values = rows[table.require(name)]
    if values.ndim < 2 or values.shape[-1] != n_pixels:
        raise Fault(f"{name} in {table.path} does not have the camera's {n_pixels} pixels; remove or mend that table")
    return values.reshape(len(rows), -1, n_pixels)[:, 0]


def _at(records: list[Pedestal], time: float) -> Pedestal:
    return records[period_at([record.time for record in records], time)]
