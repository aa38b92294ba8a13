"""How each run went, and which ones stand out from the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modelcli.analysis.selected_run import SelectedRun

MAX_BROKEN = 0.10  # twice what the paper calls usual (4.11)
MAX_FAILED = 0.75
_MIN_RUNS = 3  # of two runs that differ, neither is the odd one
_SPREADS = 4.0


@dataclass(frozen=True, eq=False)
class RunQuality:
    """`oddities` maps the name of a field to what is odd about it."""

    run: SelectedRun
    zenith: float  # deg
    rate: float  # triggers per second of live time
    failed: float  # share of the fits
    broken: float  # share of the pixels, in the worst camera
    night_sky: float  # MHz
    oddities: dict[str, str] = field(default_factory=dict)


def judge_runs(runs: Sequence[SelectedRun]) -> list[RunQuality]:
    """Mark values past a fixed limit, and those far from the median of the runs."""
    rows = [_measure(run) for run in runs]
    n_events = np.array([max(run.n_events, 1) for run in runs])
    zenith, rate, failed, broken, night_sky = (
        np.array([getattr(row, name) for row in rows]) for name in ("zenith", "rate", "failed", "broken", "night_sky")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        # The trigger rate falls about as cos(zenith), which is no fault of the run.
        log_rate, log_sky = np.log(rate / np.cos(np.radians(zenith))), np.log(night_sky)
    tests = {
        "rate": ("trigger rate", _sides(log_rate, np.maximum(np.log(1.3), _SPREADS / n_events**0.5))),
        "failed": ("share of failed fits", _sides(failed, np.maximum(0.1, _SPREADS * 0.5 / n_events**0.5)).clip(0)),
        "broken": ("share of broken pixels", _sides(broken, 0.03).clip(0)),
        "night_sky": ("night sky", _sides(log_sky, np.log(1.5))),
    }
    for i, row in enumerate(rows):
        for name, (label, sides) in tests.items():
            if sides[i]:
                row.oddities[name] = f"{label} {'above' if sides[i] > 0 else 'below'} the other runs'"
        if row.broken > MAX_BROKEN:
            row.oddities["broken"] = f"over {MAX_BROKEN:.0%} of a camera broken"
        if row.failed > MAX_FAILED:
            row.oddities["failed"] = f"over {MAX_FAILED:.0%} of the fits failed"
        if not row.run.n_events:
            row.oddities["rate"] = "no events"
    return rows


def _measure(run: SelectedRun) -> RunQuality:
    zenith = float(np.mean([pointing.zenith for pointing in run.pointings])) if run.pointings else np.nan
    rate = run.n_events / run.live_time if run.live_time > 0 else np.nan
    failed = 1 - run.cut_flow[1][1] / run.n_events if run.n_events else np.nan
    return RunQuality(run, zenith, rate, failed, run.broken, run.night_sky)


def _sides(values: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """+1 or -1 where a value lies further from the median than both `least` and the runs' robust spread allow."""
    known = np.isfinite(values)
    if known.sum() < _MIN_RUNS:
        return np.zeros(len(values))
    away = values - np.median(values[known])
    spread = 1.4826 * np.median(np.abs(away[known]))
    return np.where(known & (np.abs(away) > np.maximum(least, _SPREADS * spread)), np.sign(away), 0.0)
