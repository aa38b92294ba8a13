"""`describe_instrument`."""

import html
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modelcli.api.printing import Printed, axes_or_current
from modelcli.errors import InputError
from modelcli.pipeline.batch.stage import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from modelcli.pipeline.describe_instrument import Understood


@dataclass(frozen=True, repr=False)
class InstrumentSummary(Printed):
    """What was understood of an instrument."""

    _understood: "Understood"

    @property
    def values(self) -> dict[str, Any]:
        """What `modelana instrument --json` prints."""
        return self._understood.to_plain()

    def plot(self, what: str = "efficiency", type_name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw "atmosphere" or "transmission"; or the "efficiency" or "camera" of a type, by default the first."""
        from modelcli.presentation import instrument_plots as plots

        found = self._understood
        names = [kind.name for kind in found.instrument.types]
        if type_name is not None and type_name not in names:
            raise InputError(f"{found.instrument.name} has no type {type_name}; choose from {', '.join(names)}")
        place = names.index(type_name or names[0])
        kind, origins = found.instrument.types[place], found.origins[place]
        drawings: dict[str, Any] = {
            "atmosphere": (plots.atmosphere_plot, found.instrument),
            "transmission": (plots.transmission_plot, found.instrument),
            "efficiency": (plots.efficiency_plot, origins.table),
            "camera": (plots.pixels_plot, kind, origins.pixel_shape, found.telescopes[place]),
        }
        if what not in drawings:
            raise InputError(f"an instrument has no plot {what}; choose from {', '.join(drawings)}")
        draw, *arguments = drawings[what]
        draw(ax := axes_or_current(ax), *arguments)
        return ax

    def _lines(self) -> list[str]:
        return [*self._understood.lines(), *(f"Warning: {line}" for line in self._understood.warnings)]

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def describe_instrument(name_or_file: PathLike, out: PathLike | None = None) -> InstrumentSummary:
    """`modelana instrument`, for a built-in instrument, a YAML description or a data file. `out` gets its files."""
    from modelcli.pipeline.describe_instrument import understand, write_description

    understood = understand(os.fspath(name_or_file))
    if out is not None:
        write_description(understood, Path(out))
    return InstrumentSummary(understood)
