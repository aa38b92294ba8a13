"""One event: each camera's image beside the fitted model, with the direction and the core."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle

from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.events import Pedestal
from modelcli.instrument.sphere import RADIUS_68, to_plane
from modelcli.presentation.style import BLUE, DIVERGING, GREY, VERMILION
from modelcli.status import Status

_CAMERAS_IN_A_ROW = 4
_RESIDUAL_REACH = 5.0
_MARK: dict[str, Any] = {"markeredgewidth": 1.6, "linestyle": "none", "markerfacecolor": "none"}
_FITTED: dict[str, Any] = _MARK | {"marker": "+", "color": VERMILION, "markersize": 11}
_TRUE: dict[str, Any] = _MARK | {"marker": "o", "color": BLUE, "markersize": 9}

Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class CameraImage:
    """In photoelectrons. `model` is None if the fit failed."""

    telescope: Telescope
    pedestal: Pedestal
    raw: np.ndarray
    model: np.ndarray | None

    @property
    def charge(self) -> np.ndarray:
        """Less the pedestal's offset; NaN for a broken pixel."""
        working = ~self.pedestal.broken & np.isfinite(self.raw) & (self.pedestal.sigma_p > 0)
        return np.where(working, self.raw - self.pedestal.offset, np.nan)

    @property
    def residual(self) -> np.ndarray:
        """In units of the pixel's noise (paper, 3.2). A saturated pixel is a lower limit, which more light meets."""
        assert self.model is not None
        telescope, charge = self.telescope, self.charge
        variance = self.pedestal.sigma_p**2 + self.model * (1 + telescope.sigma_gamma**2)
        variance = variance + np.where(charge > telescope.low_gain_from, telescope.low_gain_noise**2, 0)
        residual = (charge - self.model) / np.sqrt(np.where(variance > 0, variance, np.nan))
        return np.where(charge >= telescope.saturation, np.maximum(residual, 0), residual)


def pixel_outlines(telescope: Telescope) -> np.ndarray:
    """Corners, (pixel, corner, 2). The pixels' rotation is that of the lines between nearest neighbours."""
    centres = telescope.fov_lon.astype(float) + 1j * telescope.fov_lat
    n_corners = 6 if telescope.pixel_shape == "hexagon" else 4
    steps = centres - centres[:: max(len(centres) // 50, 1), None]
    nearest = np.argmin(np.where(steps == 0, np.inf, np.abs(steps)), axis=1)
    toward_neighbours = np.angle(steps[np.arange(len(steps)), nearest])
    rotation = np.angle(np.exp(1j * n_corners * toward_neighbours).sum()) / n_corners
    angles = rotation + (2 * np.arange(n_corners) + 1) * np.pi / n_corners
    corners = centres[:, None] + telescope.pixel_pitch / 2 / np.cos(np.pi / n_corners) * np.exp(1j * angles)
    return np.stack([corners.real, corners.imag], axis=-1)


def draw_event(
    title: str, array: Array, images: Sequence[CameraImage], pointing: tuple[float, float], fit: Values, truth: Values
) -> Figure:
    """`pointing` is (az, alt); `fit` has the reco columns, and `truth` the `true_*` ones without that prefix."""
    n_columns = max(min(len(images), _CAMERAS_IN_A_ROW), 1)
    n_blocks = max(-(-len(images) // n_columns), 1)
    widths = [2.75 * n_columns + 0.6, 3.4]
    figure = Figure(figsize=(sum(widths), 7.4 * n_blocks), layout="constrained")
    figure.suptitle(textwrap.fill(title, int(10 * sum(widths))), parse_math=False)
    parts = figure.subfigures(n_blocks, 2, width_ratios=widths, squeeze=False)
    sources = [
        (to_plane(*pointing, values["az"], values["alt"]), marker)
        for values, marker in ((truth, _TRUE), (fit, _FITTED))
        if np.isfinite([values.get("alt", np.nan), values.get("az", np.nan)]).all()
    ]
    for block in range(n_blocks):
        _draw_cameras(parts[block, 0], images[block * n_columns : (block + 1) * n_columns], n_columns, sources)
    numbers, sky, ground = parts[0, 1].subplots(3, 1, height_ratios=[0.8, 1, 1])
    _write_numbers(numbers, fit, truth)
    _draw_direction(sky, pointing, fit, truth)
    _draw_ground(ground, array, {image.telescope.tel_id for image in images}, fit, truth)
    return figure


def _draw_cameras(part: SubFigure, images: Sequence[CameraImage], n_columns: int, sources: list) -> None:
    grid = part.subplots(3, n_columns, squeeze=False)
    for axes in grid[:, len(images) :].flat:
        axes.set_axis_off()
    for column, image in enumerate(images):
        outlines = pixel_outlines(image.telescope)
        # One scale for the image and its model; the square root shows the faint tails that the fit also uses.
        light: Normalize = PowerNorm(0.5, 0, float(np.nanmax(image.charge, initial=10.0)))
        layers = [("Image", image.charge, "Greys", light, "p.e.")]
        if image.model is not None:
            layers.append(("Model", image.model, "Greys", light, "p.e."))
            layers.append(("Residual", image.residual, DIVERGING, Normalize(-_RESIDUAL_REACH, _RESIDUAL_REACH), "σ"))
        for axes in grid[len(layers) :, column]:
            axes.set_axis_off()
        for axes, (name, values, colours, norm, unit) in zip(grid[:, column], layers, strict=False):
            colour_map = colormaps[colours].with_extremes(bad="#F0E442")
            pixels = PolyCollection(list(outlines), array=values, cmap=colour_map, norm=norm)
            pixels.set(edgecolor="#00000022", linewidth=0.15)
            axes.add_collection(pixels)
            for place, marker in sources:
                axes.plot(*place, **marker)
            axes.set(aspect="equal", title=f"{name}, telescope {image.telescope.tel_id}")
            axes.tick_params(labelsize=8)
            bar = part.colorbar(pixels, cax=axes.inset_axes((1.03, 0.05, 0.04, 0.8)))
            bar.ax.set_title(unit, fontsize=8)
            bar.ax.tick_params(labelsize=7)
            bar.ax.locator_params(nbins=5)
    part.supxlabel("Toward greater azimuth (deg)", fontsize=10)
    part.supylabel("Toward greater altitude (deg)", fontsize=10)


def _write_numbers(axes: Axes, fit: Values, truth: Values) -> None:
    status = Status(int(fit["status"]))
    rows = [["", "Fitted", "True"]]
    for name, label, spec in (
        ("energy", "Energy (TeV)", "#.3g"),
        ("alt", "Altitude (deg)", ".3f"),
        ("az", "Azimuth (deg)", ".3f"),
        ("first_depth", "Depth (rad. len.)", ".2f"),
        ("direction_error", "Dir. error (deg)", ".3f"),
        ("log_energy_error", "Error of ln E", ".3f"),
        ("shower_goodness", "ShowerGoodness", ".2f"),
    ):
        values = fit[name], truth.get(name, np.nan)
        rows.append([label, *(format(value, spec) if np.isfinite(value) else "" for value in values)])
    for i, row in enumerate(rows):
        for x, align, cell in zip(
            (-0.2, 0.62, 0.94), ("left", "right", "right"), row if truth else row[:2], strict=False
        ):
            axes.text(x, 0.92 - i / 8, cell, ha=align, fontsize=9, weight="normal" if i else "bold", in_layout=False)
    if status != Status.GOOD:
        axes.set_title(f"No fit: {status.name.lower().replace('_', ' ')}", color=VERMILION, weight="bold")
    axes.set_axis_off()


def _draw_direction(axes: Axes, pointing: tuple[float, float], fit: Values, truth: Values) -> None:
    places, reach = [], 0.1
    for values, label, marker in ((fit, "Fitted", _FITTED), (truth, "True", _TRUE)):
        place = np.array(to_plane(*pointing, values.get("az", np.nan), values.get("alt", np.nan)))
        if np.isfinite(place).all():
            axes.plot(*place, label=label, **marker)
            places.append(place)
    if not places:
        axes.set_axis_off()
        return
    if np.isfinite(radius := RADIUS_68 * fit["direction_error"]):
        axes.add_patch(Circle(tuple(places[0]), radius, fill=False, color=VERMILION, linestyle="--", label="68%"))
        reach = max(reach, 1.8 * radius)
    (x, y), reach = places[0], max(reach, 1.6 * float(np.abs(places[-1] - places[0]).max()))
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal", title="Direction")
    axes.set(xlabel="Toward greater azimuth (deg)", ylabel="Toward greater altitude (deg)")
    axes.tick_params(labelsize=8)
    axes.legend(ncols=3, loc="upper center", fontsize=8, columnspacing=0.6, handletextpad=0.2, borderaxespad=0)


def _draw_ground(axes: Axes, array: Array, triggered: set[int], fit: Values, truth: Values) -> None:
    """As on a map, with north up; the array's y points west."""
    for telescope in array.telescopes:
        north, west, _ = telescope.position
        has_image = telescope.tel_id in triggered
        axes.plot(-west, north, "s", color=GREY, markersize=6, mfc=GREY if has_image else "none")
        if has_image:
            axes.annotate(str(telescope.tel_id), (-west, north), (4, 4), textcoords="offset points", fontsize=8)
    for values, marker in ((truth, _TRUE), (fit, _FITTED)):
        axes.plot(-values.get("core_y", np.nan), values.get("core_x", np.nan), **marker)
    axes.set(xlabel="East (m)", ylabel="North (m)", title="Core among the telescopes")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.2)
    axes.tick_params(labelsize=8)
