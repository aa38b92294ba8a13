"""One look for every figure. No pyplot, so that a notebook's own figures and settings are left alone."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers tell apart; series differ in their markers too.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#666666"
SERIES = ((BLUE, "o"), (VERMILION, "s"), (GREEN, "^"), (PURPLE, "D"), (ORANGE, "v"), (GREY, "P"))
DIVERGING = "RdBu_r"

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "svg.fonttype": "path",
    "svg.hashsalt": "modelana",
    "text.usetex": False,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and save inside this block."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # a file's name may be in any script
        yield


def panel(height: float = 3.3) -> tuple[Figure, Axes]:
    """Room for one plot, with text that is still readable at a phone's width. `height` is in inches."""
    figure = Figure(figsize=(4.4, height), layout="constrained")
    return figure, figure.add_subplot()


def series(index: int) -> dict[str, Any]:
    colour, marker = SERIES[index % len(SERIES)]
    return {"color": colour, "marker": marker}


def to_svg(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return content.getvalue()
