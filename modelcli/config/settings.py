"""Settings that the templates, the calibrations and the fit depend on. The defaults are the Standard analysis."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Span:
    """`count` nodes from `min` to `max`, both included."""

    min: float
    max: float
    count: int

    def ending(self, nodes: tuple[float, ...]) -> tuple[float, ...]:
        """Uneven `nodes`, cut or carried on by their last ratio so that they run from `min` to `max`."""
        grown = list(nodes)
        ratio = max(nodes[-1] / nodes[-2], 1.05) if nodes[-2] > 0 else 2.0
        while grown[-1] * ratio**1.5 < self.max:
            grown.append(round(grown[-1] * ratio, 3))
        return (self.min, *(node for node in grown if self.min < node < self.max), self.max)


@dataclass(frozen=True)
class TemplateSettings:
    """The shower model and the grid on which its images are computed."""

    coefficients: Literal["refitted", "printed"] = "refitted"  # of the shower model: fitted to CORSIKA, or the paper's
    zenith: Span = Span(0.0, 65.0, 10)  # deg, evenly spaced in ln cos
    azimuth: float = 180.0  # deg; where showers come from, which sets only their angle to the geomagnetic field
    energy: Span = Span(0.03, 100.0, 12)  # TeV, evenly spaced in ln E
    energy_follows_zenith: bool = False  # divide the energies by cos(zenith), as the paper does
    depth: Span = Span(0.0, 7.0, 8)  # radiation lengths, evenly spaced
    # m, divided by cos(zenith). A list is dense where images change fast: at the edge of the light pool.
    impact: Span | tuple[float, ...] = (
        *(0.0, 12.0, 25.0, 40.0, 55.0, 70.0, 85.0, 97.0, 107.0, 115.0, 122.0, 129.0, 137.0, 147.0, 160.0),
        *(177.0, 200.0, 230.0, 265.0, 305.0, 350.0, 400.0, 460.0, 530.0, 610.0, 700.0),
    )
    photons: int = 2_000_000  # sampled for each (zenith, energy, depth)


@dataclass(frozen=True)
class LikelihoodSettings:
    """`showers` is learned from simulated showers; `poisson` is the paper's Poisson ⊗ Gauss."""

    model: Literal["showers", "poisson"] = "showers"


@dataclass(frozen=True)
class InputSettings:
    """What the runs themselves do not say."""

    dead_time: float | None = None  # s after each trigger; without it, the intervals between events give it
    optical_efficiency: Path | None = None  # a CSV table with the columns obs_id, tel_id and efficiency; 1 is nominal
    event_source: Path | None = None  # a ctapipe config, in YAML or JSON, for its event sources and its calibrator


@dataclass(frozen=True)
class FitSettings:
    """The minimiser."""

    max_iterations: int = 60  # in each stage of the fit
    tolerance: float = 0.2  # the fit has converged when a step is expected to gain less than this in -2 ln L
    min_telescopes: int = 2  # images that an event needs; a run with one working telescope needs one
    use_times: bool = True  # use the pulse times, where a run has them
    early_end: bool = False  # give up events that no cut could keep; faster, but of no use for a background map
