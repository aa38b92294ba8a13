"""The ECSV tables of `modelana compare`: the tests with each target's verdict, and the histograms."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from astropy.table import Table

from modelcli.errors import InputError
from modelcli.io.flux_tables import read_table, write_table
from modelcli.io.header import Header

TESTS, HISTOGRAMS = "compare.ecsv", "compare.histograms.ecsv"
KIND = "compare"
MATCH, MISMATCH, UNDECIDED = "match", "mismatch", "too few gamma rays to tell"

Row = dict[str, Any]
# Each column's type and description.
_PLACE = {
    "target": (str, "The source"),
    "variable": (str, "The column of the selected files"),
    "e_min": (float, "Reconstructed energy from which events count"),
    "e_max": (float, "Reconstructed energy up to which events count"),
}
_TEST_COLUMNS = _PLACE | {
    "test": (str, "shape, mean, efficiency, rate or yield"),
    "judged": (bool, "Whether the verdict rests on this row"),
    "flagged": (bool, "Whether the difference is significant; in a judged row, that is a mismatch"),
    "value": (float, "Shift of the mean in standard deviations, or the data's efficiency or excess over the simulated"),
    "error": (float, "Statistical error of the value"),
    "data": (float, "The data's mean (of log10, for a logarithmic variable), efficiency or excess"),
    "simulated": (float, "The same of the simulation"),
    "chi2_statistical": (float, "With statistical errors only"),
    "chi2": (float, "With the allowance for systematic differences"),
    "ndf": (int, "Degrees of freedom"),
    "p_value": (float, "Of chi2, for this test alone"),
}
_HISTOGRAM_COLUMNS = _PLACE | {
    "low": (float, "The bin's lower edge; the first bin also holds all below it"),
    "high": (float, "The bin's upper edge; the last bin also holds all above it"),
    "data": (float, "On less alpha times off"),
    "data_error": (float, "Its statistical error"),
    "simulated": (float, "The same of the simulated gamma rays, scaled to the data's total"),
    "simulated_error": (float, "Its statistical error"),
    "simulated_kept": (float, "The part of it that passes the variable's own cut"),
}


class TargetComparison(NamedTuple):
    summary: Row  # its entry in the `verdicts` of the table of tests
    tests: list[Row]
    bins: list[Row]


def write_comparisons(folder: Path, comparisons: Sequence[TargetComparison], header: Header) -> None:
    """The table of tests comes last, since its header says that the folder is up to date."""
    bins = [row | {"target": each.summary["target"]} for each in comparisons for row in each.bins]
    write_table(folder / HISTOGRAMS, _table(bins, _HISTOGRAM_COLUMNS), header)
    rows = [row | {"target": each.summary["target"]} for each in comparisons for row in each.tests]
    tests = _table(rows, _TEST_COLUMNS)
    tests.meta["verdicts"] = [each.summary for each in comparisons]
    write_table(folder / TESTS, tests, header)


def _table(rows: Sequence[Row], columns: Mapping[str, tuple[type, str]]) -> Table:
    return Table(
        {name: [row[name] for row in rows] for name in columns},
        dtype=[kind for kind, _ in columns.values()],
        descriptions={name: description for name, (_, description) in columns.items()},
        units={"e_min": "TeV", "e_max": "TeV"},
    )


def read_tables(folder: Path) -> tuple[Header, Table, Table]:
    """The header, the tests and the histograms."""
    header, tests = read_table(folder / TESTS, KIND)
    other, bins = read_table(folder / HISTOGRAMS, KIND)
    if header.kind != KIND or other != header:
        raise InputError(f"{folder}: its tables are not of one comparison; run `modelana compare --force` again")
    return header, tests, bins


def read_comparisons(folder: Path) -> tuple[Header, list[TargetComparison]]:
    header, tests, bins = read_tables(folder)

    def rows_of(table: Table, summary: Row) -> list[Row]:
        return [dict(row) for row in table if row["target"] == summary["target"]]

    return header, [
        TargetComparison(each, rows_of(tests, each), rows_of(bins, each)) for each in tests.meta["verdicts"]
    ]
