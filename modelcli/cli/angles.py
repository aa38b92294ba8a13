"""Sky coordinates as people type them: degrees, or sexagesimal."""

import warnings
from typing import Any

import click

from modelcli.config.text import parse_number


class SkyAngle(click.ParamType):
    """Gives degrees. A plain number is in degrees; `12:34:56` is in `unit`, and `12h34m56s` says its own."""

    name = "angle"

    def __init__(self, unit: str, example: str) -> None:
        self._unit = unit
        self._example = example

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        # Not Fortran's exponent: 22d01 is an angle.
        if "d" not in text.lower() and (degrees := parse_number(text)) is not None:
            return degrees
        from astropy.coordinates import Angle
        from astropy.units import UnitsError

        try:
            with warnings.catch_warnings(action="ignore"):  # of 60 seconds, which rounding gives
                return float(Angle(text, unit=self._unit).deg)
        except (ValueError, UnitsError):
            self.fail(f"{value!r} is not an angle; give degrees, or {self._example}", param, ctx)


RA = SkyAngle("hourangle", "hours as 05:34:31.9 or 05h34m31.9s")
DEC = SkyAngle("deg", "+22:00:52 or +22d00m52s")
