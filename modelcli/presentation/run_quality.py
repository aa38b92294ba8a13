"""The table of the observations' conditions and verdicts, for a terminal and for the report."""

import math
from collections.abc import Mapping

from modelcli.io.quality_table import BAD, GOOD, JudgedRun
from modelcli.presentation.page import Row, Section, Table

# Each value's head and format.
_SHOWN = {
    "zenith": ("Zenith (deg)", ".1f"),
    "live_time": ("Live (s)", ".1f"),
    "mirror": ("Mirror", ".3f"),
    "transmission": ("Air", ".3f"),
    "psf": ("PSF (deg)", ".3f"),
    "threshold": ("Threshold (p.e.)", ".3g"),
}
HEADS = ["Run", "Verdict", *(head for head, _ in _SHOWN.values())]


def cells_of(obs_id: int, is_good: bool, values: Mapping[str, float]) -> list[str]:
    """By HEADS."""
    numbers = [format(values[name], spec) if math.isfinite(values[name]) else "-" for name, (_, spec) in _SHOWN.items()]
    return [str(obs_id), GOOD if is_good else BAD, *numbers]


def _row(obs_id: int, run: JudgedRun) -> Row:
    """The table has no error of the efficiency where no muon rings measured the mirrors and the PSF."""
    cells = cells_of(obs_id, run.is_good, run.values)
    if not math.isfinite(run.values["efficiency_error"]):
        for name in ("mirror", "psf"):
            column = HEADS.index(_SHOWN[name][0])
            cells[column] = f"({cells[column]})" if math.isfinite(run.values[name]) else cells[column]
    return Row(cells, run.reason, frozenset(() if run.is_good else (1,)))


def quality_section(name: str, runs: Mapping[int, JudgedRun], keeps_bad: bool) -> Section:
    """`name` is that of the table which judged the runs."""
    rows = [_row(obs_id, run) for obs_id, run in runs.items()]
    fate = "count all the same, as was asked" if keeps_bad else "are left out of the results"
    caption = (
        f"From {name}. Mirror is the optical efficiency from muon rings, relative to the nominal one. Air is the "
        "atmospheric transmission, relative to a clear night; it is also 1 where it could not be measured. "
        "A mirror or PSF in brackets was assumed, not measured. "
        f"Bad runs, and the times that are cut out of good ones, {fate}."
    )
    return Section("Optics and run quality", tables=[Table("Observations", HEADS, rows, caption)])
