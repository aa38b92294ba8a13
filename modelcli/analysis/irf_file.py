"""`irf.fits.gz`: for each simulated zenith angle a set of GADF response tables, told apart by EXTVER."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from modelcli import __version__
from modelcli.analysis.coverage import Coverage
from modelcli.analysis.selected_run import SelectedRun
from modelcli.analysis.statistics import log_centres
from modelcli.io.gadf.fits_file import fits_text, open_fits
from modelcli.io.header import Header

if TYPE_CHECKING:
    from modelcli.analysis.responses import GammaResponse
    from modelcli.analysis.sensitivity import ProtonResponse

_RAD_MAX_ENERGIES = (1e-4, 1e4)  # TeV
_RAD_MAX_BINS = 320  # gammapy takes each bin's value as it stands, so the steps must be small
_COVERAGE_CARDS = {"ZEN": "deg, simulated zenith angle", "OFF": "deg, simulated offset", "E": "TeV, simulated energy"}


@dataclass(frozen=True, eq=False)
class IrfFile:
    """`sets[i]` holds the response HDUs that are valid for `coverages[i]`."""

    header: Header
    coverages: list[Coverage]
    sets: list[list[Any]]


def instrument_cards(run: SelectedRun, calibrated: bool) -> dict[str, Any]:
    name = fits_text(run.instrument)
    calibration = "calibrated" if calibrated else "uncalibrated"
    return {"ORIGIN": "modelana", "TELESCOP": name, "INSTRUME": name, "CALIBRAT": calibration}


def rad_max_table(run: SelectedRun) -> np.ndarray:
    """The radius of the θ² cut (deg) in bins that divide `_RAD_MAX_ENERGIES` evenly in ln E."""
    # Two bins at the least, since gammapy cannot cut events with a table of one value.
    edges = np.geomspace(*_RAD_MAX_ENERGIES, 1 + (_RAD_MAX_BINS if run.theta2_varies else 2))
    return np.sqrt(run.theta2_limit(np.clip(log_centres(edges), *run.energy_range)))


def response_hdus(
    gamma: "GammaResponse",
    protons: "ProtonResponse | None",
    rad_max: np.ndarray | None,
    version: int,
    cards: Mapping[str, Any],
) -> list[Any]:
    """One set. It is point-like if it has a `rad_max`, from `rad_max_table`."""
    from pyirf import io as gadf  # slow to import, and `export` only reads

    from modelcli.analysis.responses import MIGRATION_EDGES, PSF_EDGES

    energy, offset, point_like = gamma.energy_edges * u.TeV, gamma.offset_edges * u.deg, rad_max is not None
    hdus = [
        gadf.create_aeff2d_hdu(gamma.area, energy, offset, "AEFF", point_like),
        gadf.create_energy_dispersion_hdu(gamma.dispersion, energy, MIGRATION_EDGES, offset, point_like),
    ]
    if safe := gamma.safe_energies():
        hdus[0].header.update(LO_THRES=(safe[0], "TeV"), HI_THRES=(safe[1], "TeV"))
    if rad_max is None:
        hdus.append(gadf.create_psf_table_hdu(gamma.psf, energy, PSF_EDGES * u.deg, offset))
    if not gamma.thrown.diffuse and len(nodes := gamma.thrown.source_offsets()) > 1:
        # Sources at uneven offsets lie off their bins' centres, so GADF has them written as nodes.
        for hdu in hdus:
            hdu.data["THETA_LO"][0] = hdu.data["THETA_HI"][0] = nodes
    if rad_max is not None:
        for hdu in hdus if np.ptp(rad_max) == 0 else ():
            hdu.header["RAD_MAX"] = (float(rad_max[0]), "deg")
        everywhere = np.geomspace(*_RAD_MAX_ENERGIES, len(rad_max) + 1) * u.TeV, [0, 5, 10] * u.deg
        hdus.append(gadf.create_rad_max_hdu(np.column_stack([rad_max, rad_max]) * u.deg, *everywhere))
    if protons:
        edges = protons.energy_edges * u.TeV, protons.offset_edges * u.deg
        hdus.append(gadf.create_background_2d_hdu(protons.rate, *edges, extname="BKG"))
        hdus.append(fits.BinTableHDU(protons.sensitivity, name="SENSITIVITY"))
        hdus[-1].header["OFFSET"] = (protons.sensitivity_offset, "deg")
    covered = gamma.coverage
    for hdu in hdus:
        hdu.header.update(cards, EXTVER=version, CREATOR=f"modelana {__version__}")
        hdu.header.remove("DATE", ignore_missing=True)  # so that the same inputs give the same bytes
        for (name, comment), span in zip(
            _COVERAGE_CARDS.items(), (covered.zenith, covered.offset, covered.energy), strict=True
        ):
            hdu.header.update({f"{name}_MIN": (span[0], comment), f"{name}_MAX": (span[1], comment)})
    return hdus


def read_irf(path: Path) -> IrfFile:
    sets: dict[int, list[Any]] = {}
    with open_fits(path, "irf") as (header, hdus):
        for hdu in hdus:
            # A fixed RAD_MAX goes on as the keyword alone: only then does gammapy take circles and points alike.
            is_fixed_cut = hdu.name == "RAD_MAX" and np.ptp(hdu.data["RAD_MAX"]) == 0
            if hdu.header.get("HDUCLAS1") == "RESPONSE" and not is_fixed_cut:
                sets.setdefault(hdu.ver, []).append(hdu.copy())
    coverages = [
        Coverage(*((first.header[f"{name}_MIN"], first.header[f"{name}_MAX"]) for name in _COVERAGE_CARDS))
        for first, *_ in sets.values()
    ]
    return IrfFile(header, coverages, list(sets.values()))
