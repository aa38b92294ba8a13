"""An instrument, from its YAML description or from the telescopes in a data file."""

import math
import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from modelcli.config.document import read_document
from modelcli.config.from_yaml import build
from modelcli.config.schema import BUILT_IN_INSTRUMENT
from modelcli.errors import InputError
from modelcli.instrument.array import Array, Telescope, area_of_pixel
from modelcli.instrument.curves import read_absorption, read_atmosphere, read_efficiency, rebase_absorption
from modelcli.instrument.description import Absorption, Atmosphere, Instrument, TelescopeType
from modelcli.instrument.matching import find_type, same_site
from modelcli.instrument.spec import BUILT_IN_FOLDER, MAX_TYPES, InstrumentSpec, TypeSpec


def load_instrument(
    name_or_path: str | os.PathLike[str] = BUILT_IN_INSTRUMENT, read_array: Callable[[Path], Array] | None = None
) -> Instrument:
    """The built-in instrument by its name, or another from the path of its YAML description.

    `read_array` opens the data file that a description may name.
    """
    if os.fspath(name_or_path) == BUILT_IN_INSTRUMENT:
        return _built_in()
    path = Path(name_or_path)
    # The built-in name vouches for the shipped calibrations, so no other description may carry it.
    name = f"own-{path.stem}" if path.stem == BUILT_IN_INSTRUMENT else path.stem
    spec = build(InstrumentSpec, path, read_document(path))
    described = _assemble(spec, path, name)
    if spec.array is None:
        return described
    if read_array is None:
        raise InputError(f"{path}: names a data file under array, which cannot be read here; list the types instead")
    array = read_array(spec.array)
    if not same_site(described, array):
        raise InputError(f"{path}: site_height is {spec.site_height:g} m, but {spec.array} says {array.site.height:g}")
    return replace(instrument_for_array(array, described), name=described.name)


@cache
def _built_in() -> Instrument:
    path = BUILT_IN_FOLDER / "instrument.yaml"
    return _assemble(build(InstrumentSpec, path, read_document(path)), path, BUILT_IN_INSTRUMENT)


def _assemble(spec: InstrumentSpec, path: Path, name: str) -> Instrument:
    atmosphere = read_atmosphere(spec.atmosphere)
    if atmosphere.altitude[0] > spec.site_height:
        raise InputError(
            f"{spec.atmosphere}: starts at {atmosphere.altitude[0]:.0f} m, above the site at {spec.site_height:.0f} m; "
            "extend it down to the site"
        )
    absorption = rebase_absorption(read_absorption(spec.optical_depth, spec.site_height), atmosphere, spec.site_height)
    types = tuple(_read_type(kind, absorption) for kind in spec.types) or _built_in().types
    seen: dict[tuple[int, float, float], TelescopeType] = {}
    for kind in types:
        if (other := seen.setdefault((kind.n_pixels, kind.pixel_area, kind.mirror_area), kind)) is not kind:
            raise InputError(
                f"{path}: a run cannot tell the types {other.name} and {kind.name} apart, since their pixels and "
                "mirrors are the same; merge them"
            )
    return Instrument(name, spec.site_height, atmosphere, absorption, types, spec.geomagnetic_field)


def _read_type(spec: TypeSpec, absorption: Absorption) -> TelescopeType:
    wavelength, efficiency = read_efficiency(spec.efficiency, spec.efficiency_columns)
    # Short of the table's first wavelength, ozone and oxygen let next to nothing through.
    seen = wavelength >= absorption.wavelength[0]
    if not seen[0]:
        edge = np.union1d(absorption.wavelength[:1], wavelength[seen])
        wavelength, efficiency = edge, np.interp(edge, wavelength, efficiency)
    values: dict[str, Any] = vars(spec) | {
        "wavelength": wavelength,
        "efficiency": efficiency,
        "pixel_area": area_of_pixel(spec.pixel_pitch, spec.pixel_shape),
        "gate": spec.gate or math.inf,
    }
    names = [field.name for field in fields(TelescopeType)]
    return TelescopeType(**{n: getattr(_built_in().types[0], n) if values[n] is None else values[n] for n in names})


def instrument_for_array(array: Array, base: Instrument) -> Instrument:
    """The instrument of a data file: `base` where it fits, or else the file's own types with the curves of `base`.

    Figures are rounded and types sorted, so that the files of one array all give the same fingerprint.
    """
    known = [find_type(base.types, telescope) for telescope in array.telescopes]
    if None not in known and same_site(base, array):
        return base
    types = [kind for i, kind in enumerate(base.types) if i in known]
    for telescope in sorted(array.telescopes, key=lambda t: (-t.mirror_area, t.n_pixels, t.pixel_area)):
        if find_type(types, telescope) is None:
            types.append(_new_type(telescope, base, {kind.name for kind in types}))
        if len(types) > MAX_TYPES:
            raise InputError(f"the array has more than the limit of {MAX_TYPES} telescope types")
    height = base.site_height if same_site(base, array) else _site_height(array, base.atmosphere)
    absorption = rebase_absorption(base.absorption, base.atmosphere, height)
    name = "+".join(kind.name for kind in types) + f"@{height:.0f}m"
    return replace(base, name=name, site_height=height, absorption=absorption, types=tuple(types))


def _site_height(array: Array, atmosphere: Atmosphere) -> float:
    height = float(np.round(array.site.height))
    if not atmosphere.altitude[0] <= height <= 7000:
        raise InputError(f"the site's height of {height:g} m is not between {atmosphere.altitude[0]:g} and 7000 m")
    return height


def _new_type(telescope: Telescope, base: Instrument, taken: set[str]) -> TelescopeType:
    """What a data file does not say comes from the type in `base` whose mirror is most alike."""
    if not (0 < telescope.mirror_area < math.inf and 0 < telescope.pixel_area < math.inf):
        raise InputError(f"telescope {telescope.tel_id} has no mirror area or no pixel size")
    model = min(base.types, key=lambda kind: abs(math.log(kind.mirror_area / telescope.mirror_area)))
    name = f"{telescope.n_pixels}px-{telescope.mirror_area:.0f}m2"
    while name in taken:
        name += "b"
    widths = telescope.sigma_gamma[np.isfinite(telescope.sigma_gamma) & (telescope.sigma_gamma > 0)]
    return replace(
        model,
        name=name,
        mirror_area=float(f"{telescope.mirror_area:.4g}"),
        pixel_area=float(f"{telescope.pixel_area:.3g}"),
        n_pixels=telescope.n_pixels,
        gate=math.inf,  # ctapipe integrates each pixel about its own pulse
        low_gain_noise=round(float(telescope.low_gain_noise), 1),
        sigma_gamma=round(float(np.median(widths)), 2) if len(widths) else model.sigma_gamma,
    )
