"""An instrument's curves, from CSV or from the files of CORSIKA and sim_telarray."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from modelcli.config.from_yaml import nearest
from modelcli.config.text import parse_number, shorten
from modelcli.errors import InputError
from modelcli.instrument.description import Absorption, Atmosphere
from modelcli.instrument.sheet import Sheet, read_sheet

OPAQUE = 100.0  # the optical depth that stands for no light at all; MODTRAN writes 99999

# Each column's documented name, and what else a header may call it. Without a header this is the order, as in CORSIKA.
_ATMOSPHERE_COLUMNS = {
    "altitude_km": "alt|height",
    "density_g_cm3": "dens|rho",
    "vertical_depth_g_cm2": "vertical|thick|depth",
    "refractive_index_minus_1": "refr|n ?- ?1",
}
_WAVELENGTH = "wave|wvl|wl|lambda|λ"
_NOT_A_FACTOR = re.compile(r"(?<![a-z])(total|product|err|error|rms|std|sigma|uncertainty)(?![a-z])", re.IGNORECASE)


def read_atmosphere(path: Path) -> Atmosphere:
    """A CSV profile, or CORSIKA's `atmprof*.dat`."""
    sheet = read_sheet(path)
    indices = [_find(sheet, name, pattern, i) for i, (name, pattern) in enumerate(_ATMOSPHERE_COLUMNS.items())]
    km, order = _axis(sheet, indices[0], "altitude")
    density, depth, refractivity = (sheet.column(i)[order] for i in indices[1:])
    if depth[-1] == 0:  # CORSIKA's profiles end where the air does
        km, density, depth, refractivity = km[:-1], density[:-1], depth[:-1], refractivity[:-1]
    _require(path, 30 <= km[-1] <= 1000, f"the altitudes end at {km[-1]:g}; give them in km, up to 30 or more")
    _require(path, min(density.min(), depth.min(), refractivity.min()) > 0, "density, depth and n - 1 must be above 0")
    _require(path, (np.diff(depth) < 0).all(), "the vertical depth must fall with altitude")
    _require(path, 3e-4 < density[0] < 2e-3, f"the density starts at {density[0]:g}; give it in g/cm³")
    # Air's n - 1 is 0.23 cm³/g times its density (Gladstone-Dale), and its scale height is about 8 km.
    _require(path, 0.2 < refractivity[0] / density[0] < 0.27, f"{refractivity[0]:g} is not air's n - 1 at that density")
    _require(path, 5e5 < depth[0] / density[0] < 1.2e6, f"the vertical depth starts at {depth[0]:g}; give it in g/cm²")
    return Atmosphere(km * 1000, density, depth, refractivity)


def read_absorption(path: Path, site_height: float) -> Absorption:
    """A CSV of optical depths, or sim_telarray's `atm_trans_*.dat`, down to the table's own ground.

    That ground is the first altitude of the result. A CSV with no column of zeros is taken to end at `site_height`.
    """
    sheet = read_sheet(path)
    modtran = next(filter(None, (re.match(r"H2\s*=\s*(\S+?),?\s+H1\s*=(.*)", line) for line in sheet.comments)), None)
    if modtran:
        numbers = [parse_number(text) for text in (modtran[1], *modtran[2].split())]
        _require(path, None not in numbers, "its line 'H2= ..., H1= ...' must list altitudes in km")
        ground, *heights = np.array(numbers) * 1000
        altitude = np.array(heights)
    else:
        km = sheet.numbers_in_header(1)
        if km is None:
            raise InputError(f"{path}: the header must be wavelength_nm, then the emission altitudes in km")
        ground, altitude = site_height, km * 1000
    _require(path, len(altitude) == sheet.width - 1, f"has {len(altitude)} altitudes but {sheet.width - 1} columns")
    wavelength, order = _wavelengths(sheet, 0)
    depth = np.column_stack([sheet.column(i)[order] for i in range(1, sheet.width)])
    if modtran or depth[:, 0].any():
        altitude, depth = np.append(ground, altitude), np.pad(depth, ((0, 0), (1, 0)))
        rises = depth[:, -1] >= depth[:, 1]
    else:
        rises = depth[:, -1] >= 0
    _require(
        path, depth.min() >= 0 and rises.all(), "must hold optical depths, -ln(transmission), which rise with altitude"
    )
    _require(path, (np.diff(altitude) > 0).all(), "the altitudes must ascend from the ground, where the depth is 0")
    _require(
        path,
        2e4 <= altitude[-1] <= 1e6,
        f"the altitudes end at {altitude[-1] / 1000:g}; give them in km, up to 20 or more",
    )
    _require(path, wavelength[0] <= 300 and wavelength[-1] >= 600, "the wavelengths must cover 300 to 600 nm")
    return Absorption(wavelength, altitude, np.minimum(np.maximum.accumulate(depth, axis=1), OPAQUE))


def rebase_absorption(absorption: Absorption, atmosphere: Atmosphere, site_height: float) -> Absorption:
    """The optical depths down to another height than the table's ground."""
    altitude, depth = absorption.altitude, absorption.optical_depth
    if abs(site_height - altitude[0]) < 0.5:
        return absorption
    if site_height > altitude[0]:
        at_site = np.array([np.interp(site_height, altitude, row) for row in depth])
    else:
        # The air below the table is taken to absorb as much for its mass as the table's lowest layer.
        heights = [site_height, altitude[0], altitude[1]]
        site, ground, above = np.exp(np.interp(heights, atmosphere.altitude, np.log(atmosphere.vertical_depth)))
        at_site = -depth[:, 1] * (site - ground) / (ground - above)
    kept = altitude > site_height + 0.5
    rebased = np.where(depth[:, kept] < OPAQUE, np.minimum(depth[:, kept] - at_site[:, None], OPAQUE), OPAQUE)
    return Absorption(absorption.wavelength, np.append(site_height, altitude[kept]), np.pad(rebased, ((0, 0), (1, 0))))


def read_efficiency(path: Path, columns: Sequence[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths in nm, and the product of the named columns: by default, of all the others."""
    sheet = read_sheet(path)
    first = _find(sheet, "wavelength_nm", _WAVELENGTH, 0)
    wavelength, order = _wavelengths(sheet, first)
    efficiency = np.ones(len(wavelength))
    for index in _factors(sheet, first, columns):
        name = sheet.names[index] if sheet.names else f"column {index + 1}"
        factor = sheet.column(index)[order]
        if re.search("%|percent", name.lower()) and factor.max() > 1:
            factor = factor / 100
        _require(
            path,
            factor.min() >= 0 and factor.max() <= 1,
            f"{shorten(name)} runs from {factor.min():g} to {factor.max():g}; give shares from 0 to 1, put % in the "
            "header, or list the columns to multiply under efficiency_columns",
        )
        efficiency *= factor
    _require(path, efficiency[(wavelength >= 300) & (wavelength <= 600)].any(), "no light passes from 300 to 600 nm")
    return wavelength, efficiency


def _factors(sheet: Sheet, wavelength: int, columns: Sequence[str] | None) -> list[int]:
    if columns is not None:
        _require(sheet.path, bool(sheet.names), "has no header, so efficiency_columns cannot be found in it")
        for name in columns:
            hint = f"has no column {shorten(name)}; did you mean {shorten(nearest(name, sheet.names))}?"
            _require(sheet.path, name in sheet.names, hint)
        return [sheet.names.index(name) for name in columns]
    if not sheet.names:
        return list(range(1, sheet.width))
    factors = [i for i, name in enumerate(sheet.names) if name and i != wavelength and not _is_remark(sheet, i)]
    _require(sheet.path, bool(factors), "has no column of efficiencies beside the wavelength")
    for name in (sheet.names[i] for i in factors):
        hint = f"{shorten(name)} does not look like a factor; list the columns to multiply under efficiency_columns"
        _require(sheet.path, len(factors) == 1 or not _NOT_A_FACTOR.search(name), hint)
        _require(sheet.path, sheet.names.count(name) == 1, f"the column {shorten(name)} stands twice; keep one")
    return factors


def _is_remark(sheet: Sheet, index: int) -> bool:
    """A column of words. An empty one is more likely a factor that was lost, and is refused when it is read."""
    texts = [cells[index] for _, cells in sheet.rows if index < len(cells) and cells[index]]
    return bool(texts) and all(text[0].isalpha() and text.lower() not in ("nan", "n/a", "na") for text in texts)


def _find(sheet: Sheet, name: str, pattern: str, position: int) -> int:
    if not sheet.names:
        return position
    found = [i for i, given in enumerate(sheet.names) if re.match(pattern, given, re.IGNORECASE)]
    _require(sheet.path, bool(found), f"has no column {name}; the header reads {shorten(', '.join(sheet.names))}")
    _require(sheet.path, len(found) == 1, f"{len(found)} columns could be {name}; keep one")
    return found[0]


def _axis(sheet: Sheet, index: int, what: str) -> tuple[np.ndarray, np.ndarray]:
    """A column in ascending order, and the order of the rows that gives it."""
    values = sheet.column(index)
    _require(sheet.path, len(values) >= 2, "has only one row of numbers; give two or more")
    order = np.argsort(values, kind="stable")
    for row in order[1:][np.diff(values[order]) == 0]:
        raise InputError(f"{sheet.path}, line {sheet.rows[row][0]}: the {what} {values[row]:g} stands twice; keep one")
    return values[order], order


def _wavelengths(sheet: Sheet, index: int) -> tuple[np.ndarray, np.ndarray]:
    wavelength, order = _axis(sheet, index, "wavelength")
    span = f"the wavelengths run from {wavelength[0]:g} to {wavelength[-1]:g}; give them in nm, from 100 to 2000"
    _require(sheet.path, wavelength[0] >= 100 and wavelength[-1] <= 2000, span)
    return wavelength, order


def _require(path: Path, holds: bool | np.bool_, cause: str) -> None:
    if not holds:
        raise InputError(f"{path}: {cause}")
