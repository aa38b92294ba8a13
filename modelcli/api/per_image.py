"""A table's column whose cells are arrays, with a value for each image of an event.

An array for each cell would take a hundred times the bytes of its values. So the values stand in one array, and a cell
is made when it is asked for. Whatever else is asked of the column is done by an ordinary one of such cells.
"""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column
from astropy.utils.data_info import MixinInfo

from modelcli.io.run_checks import starts_of


class _Cell(u.Quantity):
    """Astropy needs `tolist` to write a cell as text, and a Quantity refuses it."""

    def tolist(self) -> list[float]:
        return list(self.value.tolist())


class _Info(MixinInfo):
    """Tells astropy to write, convert and stack the column as an ordinary one."""

    _represent_as_dict_primary_data = "data"

    @staticmethod
    def default_format(cell: Any) -> str:
        return str(np.asarray(cell))

    def _represent_as_dict(self) -> dict[str, Any]:
        return {"data": np.asarray(self._parent), "__class__": f"{Column.__module__}.{Column.__name__}"}

    def new_like(self, cols: list[Any], length: int, metadata_conflicts: str = "warn", name: str | None = None) -> Any:
        return Column(np.empty(length, object), name=name, description=cols[0].info.description)


class PerImage(np.lib.mixins.NDArrayOperatorsMixin):
    """Row i has `values[starts[i] : starts[i + 1]]`, in `unit` if there is one."""

    info = _Info()
    dtype = np.dtype(object)
    ndim = 1

    def __init__(self, values: np.ndarray, starts: np.ndarray, unit: str = "") -> None:
        self._values = values
        self._starts = starts
        self._unit = unit

    def __len__(self) -> int:
        return len(self._starts) - 1

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int | np.integer):
            row = range(len(self))[rows]
            cell = self._values[self._starts[row] : self._starts[row + 1]]
            return _Cell(cell, self._unit, copy=False) if self._unit else cell
        chosen = np.arange(len(self))[rows]
        counts = self._starts[chosen + 1] - self._starts[chosen]
        starts = starts_of(counts)
        images = np.repeat(self._starts[chosen] - starts[:-1], counts) + np.arange(starts[-1])
        part = PerImage(self._values[images], starts, self._unit)
        part.info = self.info
        return part

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __setitem__(self, rows: Any, cells: Any) -> None:
        whole = np.asarray(self)
        whole[rows] = cells
        plain = [u.Quantity(cell, self._unit).value if self._unit else np.atleast_1d(cell) for cell in whole]
        self._values = np.concatenate([self._values[:0], *plain], dtype=self._values.dtype, casting="unsafe")
        self._starts = starts_of(np.array([len(cell) for cell in plain], np.int64))

    def take(self, indices: Any, axis: int | None = None) -> "PerImage":
        part: PerImage = self[np.asarray(indices)]
        return part

    def copy(self) -> "PerImage":
        return self.take(np.arange(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.fromiter(self, object, len(self))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        ordinary = [each._ordinary() if isinstance(each, PerImage) else each for each in inputs]
        return getattr(ufunc, method)(*ordinary, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("name", "description", "unit", "format", "meta"):
            return getattr(self.info, name)
        if name.startswith("_") or not hasattr(Column, name):
            raise AttributeError(name)
        return getattr(self._ordinary(), name)

    def __repr__(self) -> str:
        return repr(self._ordinary())

    def _ordinary(self) -> Column:
        return Column(np.asarray(self), name=self.info.name, description=self.info.description)
