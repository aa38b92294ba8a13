"""Files whose events, pointing and truth are columns of a table of image parameters, with a row for each image."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import h5py
import numpy as np

from modelcli.instrument.array import Array
from modelcli.io.ctapipe.dl1_array import read_array
from modelcli.io.ctapipe.dl1_images import IMAGE_KEYS, EventKeys, Images, ImageTable, distinct_rows, first_rows
from modelcli.io.ctapipe.subarray import LA_PALMA, Camera
from modelcli.io.ctapipe.table_run import Events, TableRun
from modelcli.io.ctapipe.truth import AirColumn, truth_columns
from modelcli.io.run_checks import whole_numbers


@dataclass(frozen=True, eq=False)
class Parameters:
    """What we need of the table, a value for each row."""

    keys: dict[str, np.ndarray]  # `IMAGE_KEYS`
    time: np.ndarray  # Unix seconds
    event_type: np.ndarray  # ctapipe's
    pointing: np.ndarray  # (row, 2): altitude and azimuth in deg
    interval: np.ndarray | None  # s since the telescope's trigger before
    shower: Mapping[str, np.ndarray]  # `SHOWER_UNITS` and `primary_id`; empty for an observation
    # obs_id and event_id as the image tables have them, where each telescope numbers its events in its own way.
    own_keys: dict[str, np.ndarray] | None = None


class ParameterRun(TableRun):
    """The events in the order of their first rows. Only telescopes with images belong to the array."""

    @abstractmethod
    def _read_tables(self, file: h5py.File, simulated: bool, notes: list[str]) -> tuple[Parameters, list[ImageTable]]:
        """The parameters and the images, or a fault that says how to keep the images."""

    def _read_events(self, file: h5py.File, simulated: bool, notes: list[str]) -> Events:
        self._parameters, sources = self._read_tables(file, simulated, notes)
        table = self._parameters
        obs_id, event_id, tel_id = (whole_numbers(table.keys[name], name) for name in IMAGE_KEYS)
        rows = distinct_rows([obs_id, event_id, tel_id], table.time, simulated, notes)
        self._first_row = first = np.unique(first_rows(obs_id, event_id))
        keys = EventKeys(obs_id[first], event_id[first])
        event = keys.find(table.keys)
        # For each telescope, its rows in the order of their events.
        self._rows = {}
        for number in np.unique(tel_id).tolist():
            own = rows[tel_id[rows] == number]
            own = own[np.argsort(event[own])]
            self._rows[number] = (event[own], own)

        def locate(image_keys: dict[str, np.ndarray]) -> np.ndarray:
            ids, found = table.own_keys or table.keys, np.full(len(image_keys["tel_id"]), -1)
            for number, (events, own) in self._rows.items():
                at = EventKeys(ids["obs_id"][own], ids["event_id"][own]).find(image_keys)
                found = np.where((image_keys["tel_id"] == number) & (at >= 0), events[at], found)
            return found

        images = Images(sources, locate)
        interval = None if table.interval is None else table.interval[first]
        return Events(keys, table.time[first], table.event_type[first], images, interval)

    def _read_array(self, file: h5py.File, simulated_height: float, notes: list[str]) -> tuple[Array, list[Camera]]:
        return read_array(file, self._events.images.tel_ids, simulated_height, notes, known=LA_PALMA)

    def _pointings(self, start: int, stop: int) -> tuple[dict[int, np.ndarray], np.ndarray]:
        by_id = {}
        for tel_id in set(self._rows).intersection(self._place):
            events, rows = self._rows[tel_id]
            span = slice(*np.searchsorted(events, [start, stop]))
            by_id[tel_id] = np.full((stop - start, 2), np.nan)
            by_id[tel_id][events[span] - start] = self._parameters.pointing[rows[span]]
        return by_id, np.full((stop - start, 2), np.nan)

    def _truth(self, start: int, stop: int, air: AirColumn) -> dict[str, np.ndarray]:
        shower = {name: column[self._first_row[start:stop]] for name, column in self._parameters.shower.items()}
        return truth_columns(shower, shower["primary_id"], air) if shower else {}
