"""Reco and selected files as an astropy table."""

import logging
from collections.abc import Iterable
from itertools import pairwise

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from modelcli.api.arguments import Files, checked_columns, paths
from modelcli.errors import InputError
from modelcli.io.root.results import Columns, concatenate, is_per_image, open_results
from modelcli.io.run_checks import starts_of

log = logging.getLogger(__name__)

_LATEST = 1e11  # s from 1970: beyond it a value is no date
# Each column's unit and description. Photoelectrons and radiation lengths are not among astropy's units.
COLUMNS = {
    "obs_id": ("", "Observation"),
    "event_id": ("", "Event within its observation"),
    "time": ("", "Time of the trigger (UTC)"),
    "pointing_alt": ("deg", "Altitude of the pointing"),
    "pointing_az": ("deg", "Azimuth of the pointing, from north through east"),
    "pointing_ra": ("deg", "Right ascension of the pointing (ICRS)"),
    "pointing_dec": ("deg", "Declination of the pointing (ICRS)"),
    "status": ("", "What became of the fit: a modelana.Status. Unless it is 0, the fit's results are NaN"),
    "n_images": ("", "Images in the event"),
    "n_tels": ("", "Images that the fit could use"),
    "alt": ("deg", "Fitted altitude"),
    "az": ("deg", "Fitted azimuth, from north through east"),
    "ra": ("deg", "Fitted right ascension (ICRS)"),
    "dec": ("deg", "Fitted declination (ICRS)"),
    "energy": ("TeV", "Fitted energy"),
    "core_x": ("m", "Fitted core on the ground, toward north"),
    "core_y": ("m", "Fitted core on the ground, toward west"),
    "first_depth": ("", "Fitted slant depth of the first interaction, in radiation lengths"),
    "covariance": ("", "Of alt, az × cos(alt) (deg), core_x, core_y (m), ln E and first_depth"),
    "direction_error": ("deg", "Error of the direction, 1σ for one axis"),
    "log_energy_error": ("", "Error of ln E, 1σ"),
    "log_likelihood": ("", "-2 ln L at the best fit"),
    "iterations": ("", "Times that the fit evaluated the likelihood"),
    "goodness": ("", "Goodness of fit over all pixels, unscaled"),
    "shower_goodness": ("", "Scaled goodness of fit over the shower's pixels"),
    "background_goodness": ("", "Scaled goodness of fit over the other pixels"),
    "null_goodness": ("", "Goodness of fit of night sky alone"),
    "gammaness": ("", "Share of gamma rays of like brightness that the classifier scores lower"),
    "sharpness": ("", "Share of gamma rays of like energy and pointing that have a larger direction error"),
    "theta2": ("deg2", "Squared angle to the target, or to the simulated source"),
    "passes_theta2": ("", "Whether the event passes the cut on theta2"),
    "tel_id": ("", "For each image, its telescope"),
    "tel_amplitude": ("", "For each image, the measured photoelectrons where the model is bright"),
    "tel_nominal_distance": ("deg", "For each image, the angle from its centre to the camera's, in deg"),
    "tel_impact": ("m", "For each image, the distance from the telescope to the shower's axis, in m"),
    "tel_residual": ("", "For each image, measured over expected light, less 1"),
    "true_particle": ("", "Simulated particle, as a PDG code"),
    "true_shower": ("", "Simulated shower; events that share one are not independent"),
    "true_energy": ("TeV", "Simulated energy"),
    "true_alt": ("deg", "Simulated altitude"),
    "true_az": ("deg", "Simulated azimuth"),
    "true_core_x": ("m", "Simulated core on the ground, toward north"),
    "true_core_y": ("m", "Simulated core on the ground, toward west"),
    "true_first_depth": ("", "Simulated slant depth of the first interaction, in radiation lengths"),
}


class _PerImage(u.Quantity):
    """A cell of a `tel_*` column. Astropy needs `tolist` to write such cells as text, and a Quantity refuses it."""

    def tolist(self) -> list[float]:
        return list(self.value.tolist())


def read_table(files: Files, columns: Iterable[str] | None = None) -> QTable:
    """The events of one or many reco or selected files, a row for each, with units and descriptions.

    `files` may hold paths, patterns such as "out/*.reco.root", and what `reconstruct` or `select` gave.
    Without `columns`, the table has those that all files share but `covariance`, which pandas cannot take.
    A cell of a `tel_*` column is an array with a value for each of the event's images, in the order of `tel_id`.
    `meta` has the `files`, and their caveats as `notes`.
    """
    sources = paths(files)
    if not sources:
        raise InputError("no files were given; give reco or selected files")
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    parts = []
    notes: dict[str, None] = {}
    for path in sources:
        with open_results(path) as results:
            usual = [name for name in results.columns() if name != "covariance"]
            parts.append(results.read(checked_columns(results, wanted or usual)))
            notes |= dict.fromkeys(results.header.notes)
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    if partial := sorted({name for part in parts for name in part} - set(shared)):
        log.warning("the table leaves out %s, which not all of the files have", ", ".join(partial))
    for note in notes:
        log.warning("%s", note)
    events = concatenate([{name: part[name] for name in shared} for part in parts])
    table = QTable(meta={"files": [str(path) for path in sources], "notes": list(notes)})
    for name in wanted or shared:
        unit, description = COLUMNS.get(name, ("", None))
        table[name] = _column(name, events, unit)
        table[name].info.description = description
    return table


def _column(name: str, events: Columns, unit: str) -> np.ndarray | Time:
    if name == "time":
        return as_time(events[name])
    if not is_per_image(name):
        return events[name] << u.Unit(unit) if unit else events[name]
    values = _PerImage(events[name], unit) if unit else events[name]
    cells = np.empty(len(events["n_images"]), object)
    for row, (start, stop) in enumerate(pairwise(starts_of(events["n_images"]).tolist())):
        cells[row] = values[start:stop]
    return cells


def as_time(seconds: np.ndarray) -> Time:
    """From Unix seconds (UTC). What is no date is masked."""
    known = np.abs(seconds) < _LATEST
    time = Time(np.where(known, seconds, 0.0), format="unix", precision=6)
    if not known.all():
        time[~known] = np.ma.masked
    time.format = "isot"
    return time
