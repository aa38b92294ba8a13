"""Read a ctapipe DL1 file (HDF5) of any data model, without ctapipe."""

from contextlib import ExitStack
from typing import Any

import h5py
import numpy as np

from modelcli.instrument.events import EventBatch, RunHeader
from modelcli.io import run_checks as checks
from modelcli.io.ctapipe.dl1_array import LAYOUT, is_whole_simulation, read_array, read_throws
from modelcli.io.ctapipe.dl1_images import IMAGES, EventKeys, Images
from modelcli.io.ctapipe.dl1_pedestals import read_pedestals
from modelcli.io.ctapipe.dl1_pointing import OBSERVATION_BLOCKS, read_pointings
from modelcli.io.ctapipe.environment import air_column
from modelcli.io.ctapipe.subarray import FIRST_PHYSICS_EVENT_TYPE
from modelcli.io.ctapipe.truth import SHOWER_UNITS, make_simulation, truth_columns
from modelcli.io.hdf5_table import Table
from modelcli.io.header import PERHAPS_PARTIAL
from modelcli.io.pointing import array_pointing, pointing_columns
from modelcli.io.run_base import IndexedRun
from modelcli.io.run_checks import Fault, ForeignFile
from modelcli.io.sampled_pedestals import with_broken
from modelcli.status import Status

_TRIGGER = "/dl1/event/subarray/trigger"
_SHOWERS = "/simulation/event/subarray/shower"


class Dl1Run(IndexedRun):
    """The events of the trigger table, in its order. The index of them takes about 100 bytes an event."""

    def _open(self, stack: ExitStack) -> RunHeader:
        # Without HDF5's lock, which fails on some network file systems.
        file = stack.enter_context(h5py.File(self.path, "r", locking=False))
        if LAYOUT not in file:
            raise ForeignFile("an HDF5 file, but not one of ctapipe's; give a DL1 file written by ctapipe-process")
        notes: list[str] = []
        self._index_events(file, notes)
        throws = read_throws(file)
        simulated_height = np.nan if throws is None else throws["prod_site_alt"][0]
        array, cameras = read_array(file, self._images.tel_ids, simulated_height, notes)
        checks.telescope_indices(array, np.array(self._images.tel_ids, dtype=np.int64))
        self._place = {telescope.tel_id: place for place, telescope in enumerate(array.telescopes)}
        for telescope in array.telescopes:
            self._images.check_size(telescope.tel_id, telescope.n_pixels)
        if self.n_events:
            self._pointings, self._stated_pointing = read_pointings(file, list(self._place), array.site)
        self._index_showers(file)
        self._air = None if self._showers is None else air_column(array.atmosphere, notes)
        pedestals = read_pedestals(file, array, self._images, self._time, notes)
        time_start, time_stop, live_time = self._duration()
        if throws is None:
            notes.append("the live time is the time that the events span: the file states no dead time")
        simulation = None if throws is None else make_simulation(throws, notes)
        if simulation and not is_whole_simulation(file, self._keys.event_id):
            notes.append(PERHAPS_PARTIAL)
        return RunHeader(
            run_id=self._run_id(file),
            array=array,
            pedestals=tuple(
                tuple(with_broken(record, camera.odd_pixels) for record in records)
                for records, camera in zip(pedestals, cameras, strict=True)
            ),
            time_start=time_start,
            time_stop=time_stop,
            live_time=live_time,
            simulation=simulation,
            notes=tuple(dict.fromkeys(notes)),
        )

    def _index_events(self, file: h5py.File, notes: list[str]) -> None:
        self._keys, self._time = EventKeys(np.zeros(0), np.zeros(0)), np.zeros(0)
        is_shower = np.zeros(0, dtype=bool)
        if _TRIGGER in file or IMAGES in file:  # ctapipe writes neither for a run without events
            table = Table(file, _TRIGGER)
            rows = table.columns("obs_id", "event_id", "time", *{"event_type"}.intersection(table.names))
            self._keys, self._time = EventKeys(rows["obs_id"], rows["event_id"]), table.times(rows, "time")
            is_shower = np.ones(table.n_rows, dtype=bool)
            if "event_type" in rows:
                is_shower = (rows["event_type"] >= FIRST_PHYSICS_EVENT_TYPE) | (rows["event_type"] < 0)
        self.n_events = len(self._keys)
        if self.n_events and not file.get(IMAGES):
            raise Fault("it holds no images, only their parameters or waveforms; run ctapipe-process --write-images")
        if not is_shower.all():
            notes.append(f"{np.count_nonzero(~is_shower):,} pedestal and flat-field events are given no images")
        self._status = np.where(is_shower, Status.GOOD, Status.NOT_A_SHOWER).astype(np.int8)
        self._images = Images(file, self._keys, is_shower)

    def _index_showers(self, file: h5py.File) -> None:
        self._showers = Table(file, _SHOWERS) if _SHOWERS in file else None
        if self._showers is not None:
            event = self._keys.find(self._showers.columns("obs_id", "event_id"))
            self._shower_row = np.full(len(self._keys), -1)
            self._shower_row[event[event >= 0]] = np.flatnonzero(event >= 0)

    def _run_id(self, file: h5py.File) -> int:
        if len(self._keys):
            return int(self._keys.obs_id[0])
        obs_id = Table(file, OBSERVATION_BLOCKS).whole()["obs_id"] if OBSERVATION_BLOCKS in file else np.zeros(0)
        return int(obs_id.astype(np.int64)[0]) if len(obs_id) else 0

    def _duration(self) -> tuple[float, float, float]:
        """The first and last time, and the sum of the observations' own spans."""
        known = np.flatnonzero(np.isfinite(self._time))
        if not len(known):
            return np.nan, np.nan, np.nan if len(self._time) else 0.0
        known = known[np.argsort(self._keys.obs_id[known], kind="stable")]
        time, firsts = self._time[known], np.unique(self._keys.obs_id[known], return_index=True)[1]
        spans = np.maximum.reduceat(time, firsts) - np.minimum.reduceat(time, firsts)
        return float(time.min()), float(time.max()), float(spans.sum())

    def _pointing(self, start: int, stop: int, event: np.ndarray, telescope: np.ndarray) -> dict[str, Any]:
        """As `pointing_columns`, for images given by their event, counted from `start`, and their telescope."""
        obs_id, time = self._keys.obs_id[start:stop], self._time[start:stop]
        working = [self._place[tel_id] for tel_id in self._images.tel_ids] or [0]
        needed = {self._pointings[place] for place in working} | {self._stated_pointing}
        unknown = np.full((len(time), 2), np.nan)
        found = {pointing: np.column_stack(pointing(obs_id, time)) if pointing else unknown for pointing in needed}
        own = np.full((len(time), len(self._place), 2), np.nan)
        for place in working:
            own[:, place] = found[self._pointings[place]]
        of_array = array_pointing(own[:, working], found[self._stated_pointing])
        return pointing_columns(of_array, own[event, telescope], event)

    def _batch(self, start: int, stop: int) -> EventBatch:
        blocks = list(self._images.between(start, stop))
        none = np.zeros(0, dtype=np.int64)
        event = np.concatenate([none, *(block.events - start for block in blocks)])
        telescope = np.concatenate([none, *(np.full(len(b.events), self._place[b.tel_id]) for b in blocks)])
        order = np.lexsort((telescope, event))
        event, telescope = event[order], telescope[order]
        peak_time = None
        if any(block.peak_time is not None for block in blocks):
            peak_time = _joined([b.charge * np.nan if b.peak_time is None else b.peak_time for b in blocks], order)
        return EventBatch(
            obs_id=self._keys.obs_id[start:stop].copy(),
            event_id=self._keys.event_id[start:stop].copy(),
            time=self._time[start:stop].copy(),
            first_image=checks.starts_of(np.bincount(event, minlength=stop - start)),
            telescope=telescope,
            charge=_joined([block.charge for block in blocks], order),
            truth=self._truth(start, stop),
            peak_time=peak_time,
            status=self._status[start:stop].astype(np.int32),
            **self._pointing(start, stop, event, telescope),
        )

    def _truth(self, start: int, stop: int) -> dict[str, np.ndarray]:
        if (table := self._showers) is None or self._air is None or not table.n_rows:
            return {}
        index = self._shower_row[start:stop]
        rows = table.take(index.clip(min=0))
        shower = {
            name: np.where(index >= 0, table.values(rows, f"true_{name}", unit), np.nan)
            for name, unit in SHOWER_UNITS.items()
        }
        return truth_columns(shower, rows[table.require("true_shower_primary_id")], self._air)


def _joined(blocks: list[np.ndarray], order: np.ndarray) -> np.ndarray:
    """The rows of all `blocks`, end to end in this order."""
    images = [image for block in blocks for image in block]
    return np.concatenate([np.zeros(0, dtype=np.float32), *map(images.__getitem__, order.tolist())])
