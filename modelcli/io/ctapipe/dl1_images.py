"""Find and read the images of a DL1 file's events. Tables join on (obs_id, event_id), never on the row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np

from modelcli.io.hdf5_table import Table, tables_in
from modelcli.io.run_checks import Fault, as_float32, known_times, whole_numbers

IMAGES = "/dl1/event/telescope/images"
_TELESCOPE_TRIGGER = "/dl1/event/telescope/trigger"


class EventKeys:
    """The (obs_id, event_id) of a file's events, in the order of its trigger table."""

    def __init__(self, obs_id: np.ndarray, event_id: np.ndarray) -> None:
        self.obs_id, self.event_id = whole_numbers(obs_id, "obs_id"), whole_numbers(event_id, "event_id")
        self._observations, self._numbers = np.unique(self.obs_id), np.unique(self.event_id)
        keys = self._keys(self.obs_id, self.event_id)
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]
        if len(twice := self._order[1:][np.diff(self._sorted) == 0]):
            raise Fault(
                f"event {self.event_id[twice[0]]} of observation {self.obs_id[twice[0]]} appears twice, so its images "
                "cannot be told apart; give each merged run its own obs_id"
            )

    def __len__(self) -> int:
        return len(self.event_id)

    def find(self, rows: Any) -> np.ndarray:
        """The event that each row belongs to, or -1."""
        obs_id, event_id = rows["obs_id"].astype(np.int64), rows["event_id"].astype(np.int64)
        if not len(self):
            return np.full(len(obs_id), -1)
        event = self._order[np.searchsorted(self._sorted, self._keys(obs_id, event_id)).clip(max=len(self) - 1)]
        return np.where((self.obs_id[event] == obs_id) & (self.event_id[event] == event_id), event, -1)

    def _keys(self, obs_id: np.ndarray, event_id: np.ndarray) -> np.ndarray:
        rank = np.searchsorted(self._observations, obs_id)
        return rank * (len(self._numbers) + 1) + np.searchsorted(self._numbers, event_id)


@dataclass(frozen=True, eq=False)
class _Index:
    """One telescope's images: their events, ascending, and their rows in `table`."""

    table: Table
    event: np.ndarray
    row: np.ndarray


class Block(NamedTuple):
    """Some images of one telescope. The charges (p.e.) and the pulse times (ns) are (image, pixel), float32."""

    tel_id: int
    events: np.ndarray
    charge: np.ndarray
    peak_time: np.ndarray | None


class Images:
    """The image tables, by telescope id or by type.

    Reading the keys of an image table decompresses all its images. So where the telescope trigger table lists as
    many events for a telescope as its table has rows, we take that order on trust and check it as we read.
    """

    def __init__(self, file: h5py.File, keys: EventKeys, wanted: np.ndarray) -> None:
        self._keys, self._wanted = keys, wanted
        self._index: dict[int, _Index] = {}
        triggers = None
        if _TELESCOPE_TRIGGER in file:
            triggers = Table(file, _TELESCOPE_TRIGGER).columns("obs_id", "event_id", "tel_id")
        for name, table in tables_in(file, IMAGES).items():
            for column in ("obs_id", "event_id", "tel_id", "image"):
                table.require(column)
            if triggers is not None and name.removeprefix("tel_").isdecimal():
                own = triggers["tel_id"] == int(name.removeprefix("tel_"))
                if np.count_nonzero(own) == table.n_rows:
                    self._add(table, {column: values[own] for column, values in triggers.items()})
                    continue
            self._scan(table)

    @property
    def tel_ids(self) -> list[int]:
        return list(self._index)

    def events(self, tel_id: int) -> np.ndarray:
        """The events in which a telescope has an image, ascending."""
        return self._index[tel_id].event if tel_id in self._index else np.zeros(0, dtype=np.int64)

    def check_size(self, tel_id: int, n_pixels: int) -> None:
        shape = self._index[tel_id].table.dtype["image"].shape if tel_id in self._index else (n_pixels,)
        if shape not in ((n_pixels,), (1, n_pixels)):
            raise Fault(
                f"the images of telescope {tel_id} have the shape {shape}, but its camera has {n_pixels} pixels; "
                "write them with one gain selected"
            )

    def sample(self, tel_id: int, events: np.ndarray) -> np.ndarray:
        """A telescope's images (image, pixel) of some of its events."""
        index = self._index[tel_id]
        places = np.searchsorted(index.event, events).clip(max=len(index.event) - 1)
        rows = index.table.take(index.row[places])
        if self._was_wrong(tel_id, index.event[places], rows):
            return self.sample(tel_id, events)
        return _pixels(index.table, rows, "image")

    def between(self, start: int, stop: int) -> Iterator[Block]:
        """The images of each telescope that has some in the events `start` to `stop - 1`."""
        by_table: dict[Table, list[int]] = {}
        for tel_id, index in self._index.items():
            by_table.setdefault(index.table, []).append(tel_id)
        for table, tel_ids in by_table.items():
            yield from self._from_table(table, tel_ids, start, stop)

    def _from_table(self, table: Table, tel_ids: list[int], start: int, stop: int) -> list[Block]:
        """Telescopes that share a table are read together, so that no chunk is decompressed twice."""
        indices = [self._index[tel_id] for tel_id in tel_ids]
        spans = [slice(*np.searchsorted(index.event, [start, stop])) for index in indices]
        rows = table.take(np.concatenate([index.row[span] for index, span in zip(indices, spans, strict=True)]))
        found = []
        for tel_id, index, span in zip(tel_ids, indices, spans, strict=True):
            events = index.event[span]
            own, rows = rows[: len(events)], rows[len(events) :]
            if self._was_wrong(tel_id, events, own):
                return self._from_table(table, tel_ids, start, stop)
            if len(events):
                found.append(Block(tel_id, events, _pixels(table, own, "image"), _peak_times(table, own)))
        return found

    def _was_wrong(self, tel_id: int, events: np.ndarray, rows: np.ndarray) -> bool:
        """Whether the rows are not those that the trigger table promised. The index is then made anew."""
        keys = self._keys
        same_event = (rows["obs_id"] == keys.obs_id[events]) & (rows["event_id"] == keys.event_id[events])
        if np.all(same_event & (rows["tel_id"] == tel_id)):
            return False
        trusted = self._index.pop(tel_id)
        self._scan(trusted.table)
        if not np.array_equal(self.events(tel_id), trusted.event):
            raise Fault(f"{trusted.table.path} holds other events than the trigger table; write the file again")
        return True

    def _scan(self, table: Table) -> None:
        self._add(table, table.columns("obs_id", "event_id", "tel_id"))

    def _add(self, table: Table, rows: dict[str, np.ndarray]) -> None:
        event = self._keys.find(rows)
        usable = np.append(self._wanted, False)[event]
        for tel_id in np.unique(rows["tel_id"]).tolist():
            if tel_id in self._index:
                raise Fault(f"telescope {tel_id} has images in two tables; keep those by id or those by type")
            row = np.flatnonzero(usable & (rows["tel_id"] == tel_id))
            row = row[np.argsort(event[row], kind="stable")]
            self._index[tel_id] = _Index(table, event[row], row)


def _pixels(table: Table, rows: np.ndarray, name: str) -> np.ndarray:
    values = table.charges(rows, name).reshape(len(rows), -1)
    return values if values.dtype == np.float32 else as_float32(values)


def _peak_times(table: Table, rows: np.ndarray) -> np.ndarray | None:
    name = next((name for name in ("peak_time", "pulse_time") if name in table.names), None)
    if name is None or table.dtype[name].shape != table.dtype["image"].shape:
        return None
    return known_times(_pixels(table, rows, name))
