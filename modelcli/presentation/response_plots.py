"""The curves of a file of response functions, drawn from its tables as gammapy will read them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from modelcli.analysis.statistics import log_centres, quantile
from modelcli.presentation.simulation_plots import energy_axis
from modelcli.presentation.style import GREY, series

_COLUMNS = 3
_MAX_OFFSETS = 3  # curves for each zenith angle
_ONE_SIGMA = (0.1587, 0.8413)


@dataclass(frozen=True)
class Curve:
    """`values(table)` takes the only row of the extension, or all rows of one without offsets: (offset, energy)."""

    title: str
    extension: str
    label: str
    values: Callable[[Any], np.ndarray]
    logarithmic: bool = False
    energy: str = "True"


def _edges(row: Any, axis: str) -> np.ndarray:
    return np.append(row[f"{axis}_LO"], row[f"{axis}_HI"][-1])


def _containing(probability: np.ndarray, edges: np.ndarray, share: float) -> np.ndarray:
    """A quantile for each (offset, energy), from probabilities shaped (offset, energy, bin); NaN where all are 0."""
    # Doubled, so that a sum that rounding left just under 1 is not taken for less than one event.
    return np.array([quantile(2 * np.nan_to_num(ring), edges, share) for ring in probability])


def _migration(row: Any, share: float) -> np.ndarray:
    edges = _edges(row, "MIGRA")
    return _containing(row["MATRIX"].transpose(0, 2, 1) * np.diff(edges), edges, share)


def _energy_resolution(row: Any) -> np.ndarray:
    low, high = (_migration(row, share) for share in _ONE_SIGMA)
    return 100 * (high - low) / 2


def _r68(row: Any) -> np.ndarray:
    edges = _edges(row, "RAD")
    solid_angle = -2 * np.pi * np.diff(np.cos(np.radians(edges.astype(float))))
    return _containing(row["RPSF"].transpose(1, 2, 0) * solid_angle, edges, 0.68)


def _background(row: Any) -> np.ndarray:
    """GADF gives the rate per MeV and sr, and the energies in TeV."""
    return np.asarray(row["BKG"] * 1e6 * np.diff(_edges(row, "ENERG")) * np.radians(1) ** 2)


CURVES = {
    "area": Curve("Effective area", "AEFF", "Area (m²)", lambda row: row["EFFAREA"], logarithmic=True),
    "resolution": Curve("Energy resolution", "EDISP", "Half the central 68% of ΔE/E (%)", _energy_resolution),
    "bias": Curve("Energy bias", "EDISP", "Median of ΔE/E (%)", lambda row: 100 * (_migration(row, 0.5) - 1)),
    "psf": Curve("Angular resolution", "PSF", "68% containment radius (deg)", _r68),
    "background": Curve("Background of protons", "BKG", "Rate in each bin (Hz/deg²)", _background, True, "Fitted"),
    "sensitivity": Curve(
        "Differential sensitivity",
        "SENSITIVITY",
        "E² dN/dE (erg/cm²/s)",
        lambda table: table["E2DNDE"][None],
        True,
        "Fitted",
    ),
}


def available(hdus: Sequence[Any]) -> list[str]:
    """The keys of `CURVES` that these extensions can give."""
    return [name for name, curve in CURVES.items() if any(hdu.name == curve.extension for hdu in hdus)]


def response_plot(axes: Axes, hdus: Sequence[Any], name: str) -> None:
    """One of `CURVES`, with a line for each zenith angle and for some of its offsets."""
    curve = CURVES[name]
    for i, (label, energy, values) in enumerate(_lines(hdus, curve)):
        axes.plot(energy, values, label=label, linewidth=1, **series(i))
    energy_axis(axes, curve.energy)
    axes.set(ylabel=curve.label, title=curve.title)
    if not axes.lines:
        axes.text(0.5, 0.5, "Too few simulated events", ha="center", color=GREY, transform=axes.transAxes)
        return
    axes.legend(fontsize=8)
    if curve.logarithmic:
        axes.set_yscale("log")
    else:
        axes.axhline(0, color=GREY, linewidth=0.8)


def _lines(hdus: Sequence[Any], curve: Curve) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for hdu in (hdu for hdu in hdus if hdu.name == curve.extension):
        has_offsets = "THETA_LO" in hdu.columns.names
        table = hdu.data[0] if has_offsets else hdu.data
        offsets = (table["THETA_LO"] + table["THETA_HI"]) / 2 if has_offsets else [hdu.header["OFFSET"]]
        offsets = np.ravel(offsets)
        values = np.reshape(curve.values(table), (len(offsets), -1))
        if curve.logarithmic:
            values = np.where(values > 0, values, np.nan)
        rings = np.flatnonzero(np.isfinite(values).any(axis=1))
        if curve.extension != "BKG" and hdu.header["OFF_MIN"] == hdu.header["OFF_MAX"]:
            rings, offsets = rings[:1], np.full(len(offsets), hdu.header["OFF_MIN"])
        zenith = (hdu.header["ZEN_MIN"] + hdu.header["ZEN_MAX"]) / 2
        for ring in rings[:: max(-(-len(rings) // _MAX_OFFSETS), 1)]:
            which = f"Run {hdu.header['LIKE_OBS']}" if "LIKE_OBS" in hdu.header else f"Zenith {zenith:.0f}°"
            label = f"{which}, offset {offsets[ring]:.2g}°"
            yield label, log_centres(_edges(table, "ENERG")), values[ring]


def draw_responses(hdus: Sequence[Any], title: str) -> Figure:
    """All the curves that the extensions give."""
    names = available(hdus)
    n_rows = -(-len(names) // _COLUMNS)
    figure = Figure(figsize=(4.4 * _COLUMNS, 0.3 + 3.5 * n_rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for i, name in enumerate(names):
        response_plot(figure.add_subplot(n_rows, _COLUMNS, i + 1), hdus, name)
    return figure
