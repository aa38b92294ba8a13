"""What a set of simulated runs threw at the array: the denominator of every response."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from modelcli.analysis.selected_run import SelectedRun
from modelcli.analysis.statistics import centres
from modelcli.instrument.events import GAMMA, PROTON, Simulation
from modelcli.instrument.sphere import separation

_SAME_ZENITH = 2.0  # deg
_SAME_OFFSET = 0.05  # deg
_MAX_OFFSET = 6.0  # deg


def solid_angle(radius: np.ndarray | float) -> np.ndarray:
    """Of a cone, in steradians."""
    return 4 * np.pi * np.sin(np.radians(radius) / 2) ** 2


def why_unusable(run: SelectedRun) -> str:
    """Why a simulated run gives no response function; empty if it does."""
    sim = run.simulation
    if sim is None:
        return "it does not say what was thrown (no `simulation` tree)"
    if not run.pointings or not np.isfinite([run.pointings[0].alt, sim.source_alt, sim.source_az]).all():
        return "it has no events, or no pointing"
    if run.particles not in ((GAMMA,), (PROTON,)):
        return f"it holds neither gamma rays alone nor protons alone (PDG codes {list(run.particles)})"
    if not (sim.n_thrown > 0 and sim.core_radius > 0 and 0 < sim.energy_min < sim.energy_max):
        return "its showers were not thrown over a range of energies and an area"
    if run.particles == (PROTON,) and not sim.viewcone > 0:
        return "its protons come from one point, which gives no rate per solid angle"
    return ""


def split_by_zenith(runs: Sequence[SelectedRun]) -> list[list[SelectedRun]]:
    """Responses change too fast with the zenith angle to be averaged over it."""
    groups: list[list[SelectedRun]] = []
    for run in sorted(runs, key=zenith_of):
        if not groups or zenith_of(run) - zenith_of(groups[-1][0]) > _SAME_ZENITH:
            groups.append([])
        groups[-1].append(run)
    return groups


def zenith_of(run: SelectedRun) -> float:
    """That of the showers, where the run states it; else that of the pointing."""
    stated = 90 - run.simulation.source_alt if run.simulation else np.nan
    return stated if np.isfinite(stated) else run.pointings[0].zenith


@dataclass(frozen=True)
class _Beam:
    """Runs thrown alike; `offset` is the angle from the pointing to the source or to the cone's axis."""

    sim: Simulation
    offset: float

    def per_area(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Showers per m² between two energies."""
        sim = self.sim
        low, high = (np.clip(energy, sim.energy_min, sim.energy_max) for energy in (low, high))
        share = self._integral(low, high) / self._integral(sim.energy_min, sim.energy_max)
        return sim.n_thrown * share / (np.pi * sim.core_radius**2)

    def per_tev(self, energy: np.ndarray) -> np.ndarray:
        """Showers per m² and TeV."""
        sim = self.sim
        # Stored energies are rounded, and so can lie a hair outside the range.
        inside = (energy >= sim.energy_min * (1 - 1e-5)) & (energy <= sim.energy_max * (1 + 1e-5))
        shape = energy.astype(float) ** sim.spectral_index / self._integral(sim.energy_min, sim.energy_max)
        return sim.n_thrown * inside * shape / (np.pi * sim.core_radius**2)

    def _integral(self, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        power = self.sim.spectral_index + 1
        return np.log(high / low) if abs(power) < 1e-6 else (np.power(high, power) - np.power(low, power)) / power

    def ring_shares(self, edges: np.ndarray) -> np.ndarray:
        """The share of the showers that come from each ring about the pointing."""
        if not self.sim.viewcone > 0:
            return np.histogram(self.offset, edges)[0].astype(float)
        fine = np.linspace(edges[:-1], edges[1:], 101)
        radius = centres(fine)
        with np.errstate(divide="ignore"):
            cosine = (radius**2 + self.offset**2 - self.sim.viewcone**2) / (2 * radius * self.offset)
        inside = np.arccos(np.clip(cosine, -1, 1)) / np.pi
        return (inside * np.diff(solid_angle(fine), axis=0)).sum(axis=0) / solid_angle(self.sim.viewcone)


class Thrown:
    """The showers of several runs of one particle, whatever their energy ranges, areas and cones."""

    def __init__(self, runs: Sequence[SelectedRun]) -> None:
        totals: Counter[tuple[Simulation, float]] = Counter()
        for run in runs:
            assert run.simulation is not None
            sim, pointing = run.simulation, run.pointings[0]
            offset = round(float(separation(pointing.az, pointing.alt, sim.source_az, sim.source_alt)), 3)
            totals[replace(sim, n_thrown=0), offset] += sim.n_thrown
        self._beams = [_Beam(replace(sim, n_thrown=n), offset) for (sim, offset), n in totals.items()]
        self.diffuse = any(beam.sim.viewcone > 0 for beam in self._beams)
        self.energy_range = (min(b.sim.energy_min for b in self._beams), max(b.sim.energy_max for b in self._beams))
        self.offset_range = (
            min(max(beam.offset - beam.sim.viewcone, 0.0) for beam in self._beams),
            min(max(beam.offset + beam.sim.viewcone for beam in self._beams), _MAX_OFFSET),
        )

    def source_offsets(self) -> np.ndarray:
        """The distinct offsets of point sources, ascending."""
        offsets = np.sort([beam.offset for beam in self._beams])
        return offsets[np.diff(offsets, prepend=-1.0) > _SAME_OFFSET]

    def offset_edges(self, step: float, margin: float) -> np.ndarray:
        """Rings of about `step` for diffuse runs; else one about each source, the outer ones ending at `margin`."""
        low, high = self.offset_range
        if self.diffuse:
            return np.linspace(low, high, max(round((high - low) / step), 1) + 1)
        offsets, margin = self.source_offsets(), max(margin, _SAME_OFFSET)
        return np.array([max(low - margin, 0.0), *centres(offsets), high + margin])

    def per_area(self, energy_edges: np.ndarray, offset_edges: np.ndarray) -> np.ndarray:
        """Showers per m² in bins of (true energy, true offset)."""
        low, high = energy_edges[:-1], energy_edges[1:]
        return np.sum([np.outer(b.per_area(low, high), b.ring_shares(offset_edges)) for b in self._beams], axis=0)

    def density(self, energy: np.ndarray, ring: int, offset_edges: np.ndarray) -> np.ndarray:
        """Showers per m² and TeV, at each event's true energy, from one ring about the pointing."""
        return np.sum([beam.per_tev(energy) * beam.ring_shares(offset_edges)[ring] for beam in self._beams], axis=0)

    def diffuse_density(self, energy: np.ndarray, alt: np.ndarray, az: np.ndarray) -> np.ndarray:
        """Showers per m², TeV and steradian, at each event's true energy and direction."""
        total = np.zeros(len(energy))
        for beam in self._beams:
            sim = beam.sim
            inside = separation(sim.source_az, sim.source_alt, az, alt) <= sim.viewcone + 1e-3
            total += beam.per_tev(energy) * inside / solid_angle(sim.viewcone)
        return total
