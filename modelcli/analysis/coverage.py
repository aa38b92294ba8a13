"""The zenith angles and offsets at which a set of responses holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modelcli.analysis.selected_run import Pointing, SelectedRun
from modelcli.config.science import ScienceSettings
from modelcli.instrument.sphere import separation

Range = tuple[float, float]


@dataclass(frozen=True)
class Coverage:
    """Degrees, and TeV of true energy."""

    zenith: Range
    offset: Range
    energy: Range
    obs_id: int | None = None  # of the observation that they were simulated for

    def __str__(self) -> str:
        return (
            f"zenith {_span(self.zenith, '.1f')} deg, offset {_span(self.offset, '.2f')} deg, "
            f"{_span(self.energy, 'g')} TeV"
        ) + ("" if self.obs_id is None else f", as in observation {self.obs_id}")

    def complaints(self, run: SelectedRun, pointing: Pointing, settings: ScienceSettings) -> list[str]:
        """A line for each way in which an observation lies outside."""
        offset = float(separation(pointing.ra, pointing.dec, *run.target)) if run.target else np.nan
        return [
            f"{run.path}: its {name} of {value:.2f} deg lies outside the simulation's {_span(covered, '.2f')} deg, "
            "so fluxes from it will be wrong; add a simulation there"
            for name, value, covered, tolerance in (
                ("zenith angle", pointing.zenith, self.zenith, settings.zenith_tolerance),
                ("target's offset", offset, self.offset, settings.offset_tolerance),
            )
            if _beyond(value, covered) > tolerance
        ]


def nearest(coverages: Sequence[Coverage], zenith: float) -> int:
    return int(np.argmin([_beyond(zenith, coverage.zenith) for coverage in coverages]))


def _beyond(value: float, covered: Range) -> float:
    return float(np.abs(value - np.clip(value, *covered)))


def _span(covered: Range, spec: str) -> str:
    return " to ".join(dict.fromkeys(format(value, spec) for value in covered))
