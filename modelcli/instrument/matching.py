"""Whether a run's telescopes are those that a bank of templates was made for."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from modelcli.config.schema import BUILT_IN_INSTRUMENT
from modelcli.errors import InputError
from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.description import Instrument, TelescopeType

# Files of one instrument differ by a few percent: effective against equivalent focal length, or a few missing facets.
AREA_TOLERANCE = 0.06
HEIGHT_TOLERANCE = 50.0  # m; the light on the ground changes by about 1% over this


def find_type(types: Sequence[TelescopeType], telescope: Telescope) -> int | None:
    """The index of the type that is nearest to this telescope, if one is near enough."""
    misses = [
        max(abs(telescope.mirror_area / kind.mirror_area - 1), abs(telescope.pixel_area / kind.pixel_area - 1))
        if kind.n_pixels == telescope.n_pixels
        else math.inf
        for kind in types
    ]
    return misses.index(min(misses)) if misses and min(misses) <= AREA_TOLERANCE else None


def same_site(instrument: Instrument, array: Array) -> bool:
    return abs(array.site.height - instrument.site_height) <= HEIGHT_TOLERANCE


def match_types(instrument: Instrument, array: Array) -> np.ndarray:
    """For each telescope, the index of its type. Any number and layout of known types belongs to the instrument.

    The caller adds the run's name and the command to run to the InputError for a foreign array.
    """
    indices = []
    for telescope in array.telescopes:
        index = find_type(instrument.types, telescope)
        if index is None:
            known = " or ".join(_describe(kind) for kind in instrument.types)
            raise InputError(
                f"telescope {telescope.tel_id} has {_describe(telescope)}, "
                f"but the instrument {instrument.name} has {known}"
            )
        indices.append(index)
    if not same_site(instrument, array):
        raise InputError(
            f"the site is at {array.site.height:.0f} m, but the instrument {instrument.name} is at "
            f"{instrument.site_height:.0f} m"
        )
    return np.array(indices, dtype=np.int64)


def _describe(optics: Telescope | TelescopeType) -> str:
    return f"{optics.n_pixels} pixels of {optics.pixel_area:.3g} deg² and a mirror of {optics.mirror_area:.4g} m²"


def fingerprint(instrument: Instrument) -> str:
    """A digest of all that the templates depend on. Renaming or moving the description does not change it."""
    is_built_in = instrument.name == BUILT_IN_INSTRUMENT
    return hashlib.sha256(_content(dataclasses.replace(instrument, name=str(is_built_in)))).hexdigest()[:16]


def _content(value: Any) -> bytes:
    if dataclasses.is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if isinstance(value, tuple):
        return b"".join(hashlib.sha256(_content(item)).digest() for item in value)
    # Single precision hides the last bits, in which two machines' logarithms may differ.
    return value.encode() if isinstance(value, str) else np.asarray(value, "<f4").tobytes()
