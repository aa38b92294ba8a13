"""`flux`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import QTable

from modelcli.api.arguments import ConfigLike, in_unit
from modelcli.api.printing import Printed
from modelcli.config.load import as_config
from modelcli.io.flux_tables import SPECTRA, read_fluxes, read_table
from modelcli.pipeline import flux as stage
from modelcli.pipeline.batch.stage import PathLike
from modelcli.presentation.fluxes import flux_line


@dataclass(frozen=True, repr=False)
class Fluxes(Printed):
    """The folder of tables, which this also stands for as a path.

    `spectra` has a row for each target. `points` and `light_curves` have a table for each row, or None.
    """

    folder: Path
    spectra: QTable
    points: list[QTable | None]
    light_curves: list[QTable | None]
    lines: list[str]

    @classmethod
    def in_folder(cls, folder: Path) -> "Fluxes":
        targets = read_fluxes(folder)
        return cls(
            folder=folder,
            spectra=QTable(read_table(folder / SPECTRA)[1]),
            points=[None if each.points is None else QTable(each.points) for each in targets],
            light_curves=[None if each.light_curve is None else QTable(each.light_curve) for each in targets],
            lines=[flux_line(each) for each in targets],
        )

    def __fspath__(self) -> str:
        return os.fspath(self.folder)

    def _lines(self) -> list[str]:
        return [*self.lines, f"Tables: {self.folder}"]


def flux(
    config: ConfigLike, dl3: PathLike, energy_min: Any = None, energy_max: Any = None, force: bool = False
) -> Fluxes:
    """Fit a power law, flux points and a light curve to each target of a DL3 store, with gammapy.

    `dl3` is what `export` gave, or its folder. The tables go to the config's output folder. The energies narrow each
    observation's safe range.
    """
    low, high = (
        None if each is None else float(in_unit(each, "TeV", "an energy")) for each in (energy_min, energy_max)
    )
    return Fluxes.in_folder(stage.flux(as_config(config), Path(dl3), low, high, force).folder)
