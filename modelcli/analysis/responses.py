"""Effective area, energy dispersion and PSF from simulated gamma rays (paper, 4.6 to 4.8), by pyirf."""

from collections.abc import Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.table import QTable
from pyirf.irf import effective_area, energy_dispersion, psf_table

from modelcli.analysis.coverage import Coverage
from modelcli.analysis.selected_run import SelectedRun
from modelcli.analysis.statistics import centres, clipped, quantile
from modelcli.analysis.thrown import Thrown, zenith_of
from modelcli.config.science import ScienceSettings
from modelcli.config.settings import Span
from modelcli.instrument.sphere import separation
from modelcli.io.root.results import Columns, take

MIGRATION_EDGES = np.geomspace(0.2, 5.0, 81)
PSF_EDGES = np.linspace(0.0, 1.0, 101)  # deg
EVENT_COLUMNS = ["alt", "az", "energy", "pointing_alt", "pointing_az", "true_alt", "true_az", "true_energy"]
_WOBBLE = 0.5  # deg
_SAFE_BIAS = 0.1
_SAFE_AREA = 0.1  # of the largest
_SAFE_EVENTS = 10


@dataclass(frozen=True, eq=False)
class GammaResponse:
    """At one zenith angle. Energies are true ones, in TeV; `psf` is None for a point-like response."""

    coverage: Coverage
    thrown: Thrown
    energy_edges: np.ndarray
    offset_edges: np.ndarray
    counts: np.ndarray  # (energy, offset): the events behind each bin
    area: u.Quantity  # (energy, offset)
    dispersion: np.ndarray  # (energy, migration, offset), per unit of reconstructed over true energy
    psf: u.Quantity | None  # (energy, offset, angle from the source)

    def usual_offset(self) -> tuple[int, float]:
        """The ring nearest to the usual wobble, and its offset."""
        offsets = centres(self.offset_edges) if self.thrown.diffuse else self.thrown.source_offsets()
        ring = int(np.argmin(np.abs(offsets - _WOBBLE)))
        return ring, float(offsets[ring])

    def safe_energies(self) -> tuple[float, float] | None:
        """From where the bias is under 10% and the area over 10% of its peak, to the simulation's end."""
        migrated = (self.dispersion * np.diff(MIGRATION_EDGES)[:, None] * self.counts[:, None, :]).sum(axis=2)
        bias = quantile(migrated, MIGRATION_EDGES, 0.5, _SAFE_EVENTS) - 1
        area = self.area.to_value(u.m**2).mean(axis=1)
        safe = np.flatnonzero((np.abs(bias) < _SAFE_BIAS) & (area > _SAFE_AREA * area.max()))
        if not len(safe):
            return None
        lowest, highest = self.thrown.energy_range
        return float(max(self.energy_edges[safe[0]], lowest)), float(min(highest, self.energy_edges[-1]))


def log_edges(span: Span) -> np.ndarray:
    return np.geomspace(span.min, span.max, span.count)


def with_angles(batch: Columns) -> Columns:
    """Adds `theta` to the true direction, and the true and the reconstructed `offset` from the pointing."""
    pointing = batch["pointing_az"], batch["pointing_alt"]
    return batch | {
        "theta": separation(batch["az"], batch["alt"], batch["true_az"], batch["true_alt"]),
        "true_offset": separation(*pointing, batch["true_az"], batch["true_alt"]),
        "offset": separation(*pointing, batch["az"], batch["alt"]),
    }


def gamma_response(runs: Sequence[SelectedRun], settings: ScienceSettings, point_like: bool) -> GammaResponse:
    """A point-like response counts the events within the θ² cut, a full-enclosure one all that the PSF table holds."""
    thrown = Thrown(runs)
    energy_edges = log_edges(settings.true_energy)
    offset_edges = thrown.offset_edges(settings.offset_step, settings.offset_tolerance)
    energies, offsets = energy_edges * u.TeV, offset_edges * u.deg
    counts = np.zeros((len(energy_edges) - 1, len(offset_edges) - 1))
    dispersion = np.zeros((counts.shape[0], len(MIGRATION_EDGES) - 1, counts.shape[1]))
    psf = np.zeros((*counts.shape, len(PSF_EDGES) - 1)) / u.sr
    for run in runs:
        for read in map(with_angles, run.batches("events", EVENT_COLUMNS)):
            limit = run.theta2_limit(read["energy"]) if point_like else PSF_EDGES[-1] ** 2
            batch = take(read, read["theta"] ** 2 <= limit)
            true_energy = batch["true_energy"].astype(float)
            migration = clipped(batch["energy"] / true_energy, centres(MIGRATION_EDGES))
            events = QTable(
                {
                    "true_energy": true_energy * u.TeV,
                    "reco_energy": migration * true_energy * u.TeV,
                    "true_source_fov_offset": batch["true_offset"] * u.deg,
                    "theta": batch["theta"] * u.deg,
                }
            )
            # pyirf normalises each batch; weighting with its counts gives what one table of all events would.
            n = np.histogram2d(true_energy, batch["true_offset"], bins=(energy_edges, offset_edges))[0]
            counts += n
            dispersion += n[:, None, :] * energy_dispersion(events, energies, offsets, MIGRATION_EDGES)
            if not point_like:
                psf += n[:, :, None] * psf_table(events, energies, PSF_EDGES * u.deg, offsets)
    per_area = thrown.per_area(energy_edges, offset_edges)
    area = effective_area(counts, np.where(per_area > 0, per_area, np.inf), 1 * u.m**2)
    norm = np.maximum(counts, 1)
    zeniths = [zenith_of(run) for run in runs]
    return GammaResponse(
        Coverage((min(zeniths), max(zeniths)), thrown.offset_range, thrown.energy_range),
        thrown,
        energy_edges,
        offset_edges,
        counts,
        area,
        dispersion / norm[:, None, :],
        None if point_like else psf / norm[:, :, None],
    )
