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


def quality_section(name: str, runs: Mapping[int, JudgedRun], keeps_bad: bool) -> Section:
    """`name` is that of the table which judged the runs."""
    rows = [
        Row(cells_of(obs_id, run.is_good, run.values), run.reason, frozenset(() if run.is_good else (1,)))
        for obs_id, run in runs.items()
    ]
    fate = "count all the same, as was asked" if keeps_bad else "are left out of the results"
    caption = (
        f"From {name}. Mirror is the light of muon rings over the description's, and air the transmission over a clear "
        f"night's. Bad runs, and the times that are cut out of good ones, {fate}."
    )
    return Section("Optics and run quality", tables=[Table("Observations", HEADS, rows, caption)])
