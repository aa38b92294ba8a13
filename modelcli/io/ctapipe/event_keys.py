"""The ids that join a DL1 file's tables. An id may stand for several events, or be empty."""

from typing import Any

import numpy as np

from modelcli.io.run_checks import whole_numbers

NO_ID = -1  # in place of an empty one
UNKNOWN, AMBIGUOUS = -1, -2  # in place of an event


def as_ids(values: np.ndarray, name: str) -> np.ndarray:
    is_empty = ~np.isfinite(values) if values.dtype.kind == "f" else values == np.iinfo(np.uint64).max
    return np.where(is_empty, NO_ID, whole_numbers(np.where(is_empty, 0, values).astype(values.dtype), name))


def first_rows(*columns: np.ndarray) -> np.ndarray:
    """For each row, the first one that has the same values in all `columns`."""
    order = np.lexsort(columns)
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    first = np.empty(len(order), dtype=np.int64)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first


def turns(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, how many earlier ones have the same values in all `columns`, and how many have them in all."""
    first = first_rows(*columns)
    order = np.argsort(first, kind="stable")
    turn = np.empty(len(first), dtype=np.int64)
    turn[order] = np.arange(len(first)) - np.searchsorted(first[order], first[order])
    return turn, np.bincount(first, minlength=len(first))[first]


def distinct_rows(ids: list[np.ndarray], time: np.ndarray, simulated: bool, notes: list[str]) -> np.ndarray:
    """The rows that are no copy of an earlier one. `ids` are the columns obs_id, event_id and any others of a row.

    A copy has the same time too. A simulation's times tell nothing, and its settings count for each of its rows.
    """
    is_first = simulated | (first_rows(*ids, time) == np.arange(len(time)))
    if not is_first.all():
        notes.append(f"{np.count_nonzero(~is_first):,} events are in the file twice, and count once")
    return np.flatnonzero(is_first)


class EventKeys:
    """The (obs_id, event_id) of a file's events, in the file's order."""

    def __init__(self, obs_id: np.ndarray, event_id: np.ndarray) -> None:
        self.obs_id, self.event_id = as_ids(obs_id, "obs_id"), as_ids(event_id, "event_id")
        self._observations, self._numbers = np.unique(self.obs_id), np.unique(self.event_id)
        keys = self._keys(self.obs_id, self.event_id)
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def __len__(self) -> int:
        return len(self.event_id)

    def find(self, rows: Any) -> np.ndarray:
        """The event that each row belongs to, or `UNKNOWN`.

        The events that share an id take one telescope's rows with that id in turn. If those are not as many, there is
        no telling which is whose, and they are `AMBIGUOUS`.
        """
        obs_id, event_id = as_ids(rows["obs_id"], "obs_id"), as_ids(rows["event_id"], "event_id")
        if not len(self):
            return np.full(len(obs_id), UNKNOWN)
        place, count = self._places(obs_id, event_id)
        event = np.where(count > 0, self._order[place], UNKNOWN)
        if len(shared := np.flatnonzero(count > 1)):
            tel_id = rows["tel_id"][shared] if "tel_id" in rows else np.zeros(len(shared))
            turn, n_rows = turns(place[shared], tel_id)
            is_clear = n_rows == count[shared]
            event[shared] = np.where(is_clear, self._order[place[shared] + turn * is_clear], AMBIGUOUS)
        return event

    def sharing(self, rows: Any = None) -> np.ndarray:
        """Whether each event has the id of one of `rows`; without them, that of another event."""
        if rows is None:
            return np.asarray(self._places(self.obs_id, self.event_id)[1] > 1)
        return (
            EventKeys(rows["obs_id"], rows["event_id"]).find({"obs_id": self.obs_id, "event_id": self.event_id})
            != UNKNOWN
        )

    def _places(self, obs_id: np.ndarray, event_id: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the events with each id begin among the sorted ones, and how many they are."""
        keys = self._keys(obs_id, event_id)
        first, last = (np.searchsorted(self._sorted, keys, side) for side in ("left", "right"))
        place = first.clip(max=len(self) - 1)
        is_known = (self.obs_id[self._order[place]] == obs_id) & (self.event_id[self._order[place]] == event_id)
        return place, (last - first) * is_known

    def _keys(self, obs_id: np.ndarray, event_id: np.ndarray) -> np.ndarray:
        rank = np.searchsorted(self._observations, obs_id)
        return rank * (len(self._numbers) + 1) + np.searchsorted(self._numbers, event_id)
