"""The mirrors, the air, the PSF and the threshold against time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from modelcli.io.header import Header
from modelcli.optics.calibration import TelescopeOptics
from modelcli.optics.measured import Measured
from modelcli.optics.verdict import Verdict
from modelcli.presentation.picture import write_picture
from modelcli.presentation.style import GREY, VERMILION, series, styled
from modelcli.presentation.time_plots import as_dates, time_axis

_PANELS: dict[str, Callable[[TelescopeOptics], Measured]] = {
    "Mirror": lambda row: row.mirrors.mirror,
    "Transmission": lambda row: row.transmission,
    "Efficiency": lambda row: row.efficiency,
    "PSF (deg)": lambda row: row.mirrors.psf,
    "Threshold (p.e.)": lambda row: row.telescope.threshold,
}
_KEY = "Open markers were not measured, and only stand in. Red marks bad observations and the times that are cut out."


def write_optics_plot(path: Path, rows: Sequence[TelescopeOptics], verdicts: Sequence[Verdict], header: Header) -> None:
    with styled():
        write_picture(path, draw_optics(rows, verdicts), header)


def draw_optics(rows: Sequence[TelescopeOptics], verdicts: Sequence[Verdict]) -> Figure:
    # Laid out by hand, which takes a fraction of the time.
    figure = Figure(figsize=(8, 8.5))
    margins = {"left": 0.11, "right": 0.97, "top": 0.93, "bottom": 0.1, "hspace": 0.12}
    panels = figure.subplots(len(_PANELS), sharex=True, gridspec_kw=margins)
    tel_ids = sorted({row.telescope.tel_id for row in rows})
    timed = [row for row in rows if 0 <= row.observation.start <= row.observation.stop < 1e11]
    for axes, (label, value_of) in zip(panels, _PANELS.items(), strict=True):
        for number, tel_id in enumerate(tel_ids):
            own = [row for row in timed if row.telescope.tel_id == tel_id]
            _draw_telescope(axes, own, [value_of(row) for row in own], number, f"Telescope {tel_id}")
        for start, stop in _bad_times(verdicts):
            axes.axvspan(*as_dates(np.array([start, stop])), color=VERMILION, alpha=0.2, linewidth=0.5)
        low, high = axes.get_ylim()
        least_room = 0.05 * (low + high) / 2  # or chance alone would fill the panel
        axes.set(ylabel=label, ylim=(low - least_room, high + least_room))
    time_axis(panels[-1])
    if timed:
        panels[0].legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=7, fontsize=8, columnspacing=0.6, handletextpad=0
        )
    figure.text(0.11, 0.015, _KEY, fontsize=8, color=GREY)
    return figure


def _draw_telescope(
    axes: Axes, rows: Sequence[TelescopeOptics], values: list[Measured], number: int, label: str
) -> None:
    start, stop = (
        as_dates(np.array([getattr(row.observation, end) for row in rows], float)) for end in ("start", "stop")
    )
    half = (stop - start) / 2
    value, error = np.reshape(values, (-1, 2)).T
    known = np.isfinite(error)
    look: dict[str, Any] = series(number) | {"linestyle": "none", "linewidth": 1}
    axes.errorbar((start + half)[known], value[known], error[known], half[known], **look)
    axes.plot((start + half)[~known], value[~known], markerfacecolor="none", **look)
    axes.plot([], [], label=label, **look)


def _bad_times(verdicts: Sequence[Verdict]) -> list[tuple[float, float]]:
    spans = [span for each in verdicts for span in (((each.start, each.stop),) if each.faults else each.bad_times)]
    return [(start, stop) for start, stop in spans if 0 <= start <= stop < 1e11]
