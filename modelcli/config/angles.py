"""Sky coordinates as people type them: degrees, or sexagesimal."""

import warnings
from typing import NamedTuple, NewType

from modelcli.config.text import parse_number

RightAscension = NewType("RightAscension", float)  # deg, ICRS
Declination = NewType("Declination", float)


class Coordinate(NamedTuple):
    """How one of the two is written."""

    sexagesimal_unit: str  # of `12:34:56`; `12h34m56s` says its own
    advice: str

    def parse(self, text: str) -> float | None:
        """Degrees, in which a plain number is too. None if the text is no angle."""
        text = text.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        # Not Fortran's exponent: 22d01 is an angle.
        if "d" not in text.lower() and (degrees := parse_number(text)) is not None:
            return degrees
        from astropy.coordinates import Angle
        from astropy.units import UnitsError

        try:
            with warnings.catch_warnings(action="ignore"):  # of 60 seconds, which rounding gives
                return float(Angle(text, unit=self.sexagesimal_unit).deg)
        except (ValueError, UnitsError):
            return None


RA = Coordinate("hourangle", "degrees, or hours as 05:34:31.9 or 05h34m31.9s")
DEC = Coordinate("deg", "degrees, or +22:00:52 or +22d00m52s")
COORDINATES: dict[object, Coordinate] = {RightAscension: RA, Declination: DEC}
