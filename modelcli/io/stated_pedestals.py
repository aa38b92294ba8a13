"""Lay the rows of a monitoring table over the measured pedestals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from modelcli.instrument.events import Pedestal, period_at
from modelcli.io.hdf5_table import Table
from modelcli.io.run_checks import MAX_PEDESTAL_VALUES, Fault, check_limit
from modelcli.io.sampled_pedestals import with_broken


def pixel_values(table: Table, rows: np.ndarray, name: str, n_pixels: int) -> np.ndarray:
    """A column as (row, gain, pixel). The high gain comes first."""
    check_limit(len(rows) * n_pixels, MAX_PEDESTAL_VALUES, f"values in {table.path}")
    values = rows[table.require(name)]
    if values.ndim < 2 or values.shape[-1] != n_pixels:
        raise Fault(f"{name} in {table.path} does not have the camera's {n_pixels} pixels; remove or mend that table")
    return values.reshape(len(rows), int(np.prod(values.shape[1:-1])), n_pixels)


def updated(
    records: list[Pedestal], times: np.ndarray, values: np.ndarray, change: Callable[[Pedestal, np.ndarray], Pedestal]
) -> list[Pedestal]:
    """The records, split at `times`, and each changed by the row of `values` that holds then."""
    if not len(times):
        return records
    order = np.argsort(times, kind="stable")
    starts, own_starts = times[order].tolist(), [record.time for record in records]
    edges = sorted({min(starts[0], own_starts[0]), *starts[1:], *own_starts[1:]})
    return [
        change(replace(records[period_at(own_starts, time)], time=time), values[order[period_at(starts, time)]])
        for time in edges
    ]


def with_masks(records: list[Pedestal], times: np.ndarray, masks: np.ndarray) -> list[Pedestal]:
    """The records with more broken pixels: `masks` is (row, pixel), and each row holds from its time on."""
    return updated(records, times, masks != 0, with_broken)
