"""The optical efficiency by run and telescope, from a table as muon analyses deliver it."""

import contextlib
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from modelcli.errors import InputError
from modelcli.instrument.events import RunHeader
from modelcli.instrument.sheet import Sheet, read_named_sheet, read_sheet
from modelcli.io.run_checks import Fault

_RUN = r"(obs|observation|run)[ _.-]*(id|number|no|nr)?\W*$"
_TELESCOPE = r"(tel|telescope|ct)[ _.-]*(id|number|no|nr)?\W*$"
_EFFICIENCY = r"((rel\w*?|opt\w*?|muon)[ _.-]*)*(eff|efficiency|throughput)[ _]*([(\[].*|%)?$"
_ERROR = r"efficiency[ _]error[ _]*([(\[].*|%)?$"
_UNKNOWN = ("", "nan")  # in place of an error
_ONE_TELESCOPE = re.compile(r"(?:tel|telescope|ct|lst|mst|sst|t)[ _-]*(\d+) *(?:[(\[].*|%)?", re.IGNORECASE)
_ALL = None  # in place of a telescope's id
_LOWEST, _HIGHEST, _DOUBTFUL = 0.01, 3.0, 0.4

Table = dict[tuple[int, int | None], float]  # by obs_id and tel_id


def read_efficiencies(path: Path) -> Table:
    """A row for each run and telescope; or for each run, with one column for all telescopes or one for each."""
    sheet = _read(path)
    runs = _whole(sheet, sheet.find("obs_id", _RUN, 0))
    columns: list[tuple[list[int] | list[None], int]] = [
        ([int(found[1])] * len(runs), index)
        for index, name in enumerate(sheet.names)
        if (found := _ONE_TELESCOPE.fullmatch(name))
    ]
    if not columns:
        has_telescopes = any(re.match(_TELESCOPE, name, re.IGNORECASE) for name in sheet.names)
        telescopes = _whole(sheet, sheet.find("tel_id", _TELESCOPE, 1)) if has_telescopes else [_ALL] * len(runs)
        columns = [(telescopes, sheet.find("efficiency", _EFFICIENCY, 2))]
    table: Table = {}
    for telescopes, index in columns:
        for (line, _), run, telescope, value in zip(sheet.rows, runs, telescopes, _shares(sheet, index), strict=True):
            if not _LOWEST <= value <= _HIGHEST:
                raise InputError(
                    f"{path}, line {line}: an efficiency of {value:g}; give a share of the nominal, as 0.85"
                )
            if table.setdefault((run, telescope), value) != value:
                raise InputError(f"{path}, line {line}: run {run} has two efficiencies for one telescope; keep one")
    return table


def read_relative_errors(path: Path) -> dict[int, float]:
    """By obs_id, the column `efficiency_error` over the efficiency. A run that has none is left out.

    A run's telescopes share the air and the method, so their errors are averaged and not added in quadrature.
    """
    sheet = _read(path)
    if not any(re.match(_ERROR, name, re.IGNORECASE) for name in sheet.names):
        return {}
    read_efficiencies(path)  # which refuses impossible ones
    column = sheet.find("efficiency_error", _ERROR, 3)
    rows = [
        (line, cells) for line, cells in sheet.rows if column < len(cells) and cells[column].lower() not in _UNKNOWN
    ]
    sheet = replace(sheet, rows=rows)
    runs = _whole(sheet, sheet.find("obs_id", _RUN, 0))
    efficiencies = _shares(sheet, sheet.find("efficiency", _EFFICIENCY, 2))
    by_run: dict[int, list[float]] = {}
    for (line, _), run, efficiency, error in zip(rows, runs, efficiencies, _shares(sheet, column), strict=True):
        if not 0 <= error <= _HIGHEST:
            raise InputError(
                f"{path}, line {line}: an efficiency_error of {error:g}; give a share of the nominal, as 0.02"
            )
        by_run.setdefault(run, []).append(error / efficiency)
    return {run: float(np.mean(errors)) for run, errors in by_run.items()}


def _read(path: Path) -> Sheet:
    """Its columns are found by their names, so the others may hold dates or any text."""
    with contextlib.suppress(InputError):
        sheet = read_sheet(path)
        if sheet.names and re.match(_RUN, sheet.names[0], re.IGNORECASE):
            return sheet
    return read_named_sheet(path, {"obs_id": _RUN, "efficiency": f"{_EFFICIENCY}|{_ONE_TELESCOPE.pattern}$"})


def _whole(sheet: Sheet, index: int) -> list[int]:
    values = sheet.column(index)
    sheet.require(bool(np.all(values % 1 == 0)), f"the column {sheet.names[index]} must hold whole numbers")
    return [int(value) for value in values]


def _shares(sheet: Sheet, index: int) -> list[float]:
    in_percent = re.search(r"%|per ?cent", sheet.names[index] + sheet.units.get(index, ""), re.IGNORECASE)
    values = sheet.column(index).tolist()
    return [
        v / 100 if in_percent and "%" not in row[1][index] else v for v, row in zip(values, sheet.rows, strict=True)
    ]


def with_tabled_efficiency(header: RunHeader, obs_ids: Collection[int], path: Path) -> RunHeader:
    """The header with the table's efficiencies in place of its own. A telescope that is not listed keeps that."""
    table, telescopes, taken, missing = read_efficiencies(path), [], {}, []
    for telescope, records in zip(header.array.telescopes, header.pedestals, strict=True):
        values = {table.get((obs_id, telescope.tel_id), table.get((obs_id, _ALL))) for obs_id in obs_ids}
        if len(values) > 1:
            raise Fault(f"it merges runs that have different efficiencies in {path}; give each run its own file")
        if value := next(iter(values), None):
            taken[telescope.tel_id] = value
        elif not all(record.broken.all() for record in records):
            missing.append(f"{telescope.tel_id}: {telescope.optical_efficiency:g}")
        telescopes.append(replace(telescope, optical_efficiency=value or telescope.optical_efficiency))
    notes = []
    if taken:
        listed = ", ".join(f"{tel_id}: {value:g}" for tel_id, value in taken.items())
        notes.append(f"optical efficiencies by telescope are those of {path.name} ({listed})")
    if taken and min(taken.values()) < _DOUBTFUL:
        notes.append(
            f"{path.name} has an efficiency under {_DOUBTFUL}; it must be relative to the nominal, not absolute"
        )
    if missing and (taken or header.simulation is None):
        notes.append(
            f"{path.name} lacks run {header.run_id} for some telescopes, which keep theirs ({', '.join(missing)})"
        )
    return replace(header, array=replace(header.array, telescopes=tuple(telescopes)), notes=(*header.notes, *notes))
