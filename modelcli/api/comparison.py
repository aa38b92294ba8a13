"""`compare`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import QTable

from modelcli.analysis.comparison.spectrum import given_spectrum
from modelcli.api.arguments import ConfigLike, Files, Place, in_unit, paths, position, with_masks
from modelcli.api.printing import Printed, framed
from modelcli.io.comparison_tables import read_tables
from modelcli.io.flux_tables import DIFFERENTIAL
from modelcli.pipeline import compare as stage
from modelcli.pipeline.file_lists import SELECTED
from modelcli.presentation.comparison import verdict_line


@dataclass(frozen=True, repr=False)
class Comparison(Printed):
    """The folder of the page and the tables, which this also stands for as a path. `verdicts` goes by target."""

    folder: Path
    verdicts: dict[str, str]
    tests: QTable
    histograms: QTable
    lines: list[str]
    failures: list[str]

    def __fspath__(self) -> str:
        return os.fspath(self.folder)

    def _lines(self) -> list[str]:
        return [*self.lines, f"Page: {self.folder / stage.PAGE}", *self.failures]

    def _repr_html_(self) -> str:
        return super()._repr_html_() + framed(self.folder / stage.PAGE, "Comparison")


def compare(
    config: ConfigLike,
    selected: Files,
    simulation: Files,
    target: Place = None,
    masks: Iterable[Any] = (),
    columns: Iterable[str] = (),
    index: float | None = None,
    curvature: float | None = None,
    amplitude: Any = None,
    force: bool = False,
) -> Comparison:
    """Compare each target's excess with simulated gamma rays, and write a page and tables in the output folder.

    `target` and `masks` are as for `excess`. `columns` are compared besides the usual ones. `index`, `curvature` and
    `amplitude` give a log-parabola at 1 TeV; without them the spectrum is fitted to the excess.
    """
    flux = None if amplitude is None else float(in_unit(amplitude, DIFFERENTIAL, "amplitude"))
    made = stage.compare(
        with_masks(config, masks),
        paths(selected, SELECTED),
        paths(simulation, SELECTED),
        None if target is None else position(target),
        [columns] if isinstance(columns, str) else list(columns),
        given_spectrum(index, curvature, flux),
        force,
    )
    _, tests, histograms = read_tables(made.folder)
    verdicts = {each.summary["target"]: each.summary["verdict"] for each in made.targets}
    lines = [verdict_line(each) for each in made.targets]
    return Comparison(made.folder, verdicts, QTable(tests), QTable(histograms), lines, made.failures)
