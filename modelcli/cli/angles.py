"""Sky coordinates on the command line."""

from typing import Any

import click

from modelcli.config import angles


class SkyAngle(click.ParamType):
    """Gives degrees."""

    name = "angle"

    def __init__(self, coordinate: angles.Coordinate) -> None:
        self._coordinate = coordinate

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        degrees = self._coordinate.parse(str(value))
        if degrees is None:
            self.fail(f"{value!r} is not an angle; give {self._coordinate.advice}", param, ctx)
        return degrees


RA = SkyAngle(angles.RA)
DEC = SkyAngle(angles.DEC)
