"""Which values are possible, and the limits on a grid's size. Each check raises ValueError, naming the key first."""

import math
from collections.abc import Sequence
from itertools import pairwise

from modelcli.config.settings import FitSettings, Span, TemplateSettings

MAX_NODES = 500  # on one axis
MAX_TEMPLATES = 5_000_000
MAX_TEMPLATES_PER_ZENITH = 100_000  # these are in memory together


def require_between(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    if value is not None and not low <= value <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {bounds}, not {value:g}")


def require_positive(name: str, value: float | None) -> None:
    if value is not None and not value > 0:
        raise ValueError(f"{name} must be above 0, not {value:g}")


def require_ascending(name: str, values: Sequence[float]) -> None:
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"{name} must ascend, but {after:g} follows {before:g}")


def check_templates(settings: TemplateSettings) -> None:
    zeniths = _check_axis("templates.zenith", settings.zenith, 0, 80)
    per_zenith = (
        _check_axis("templates.energy", settings.energy, 0.001, 10_000)
        * _check_axis("templates.depth", settings.depth, 0, 20, fewest=3)
        * _check_axis("templates.impact", settings.impact, 0, 5000)
    )
    if per_zenith > MAX_TEMPLATES_PER_ZENITH or zeniths * per_zenith > MAX_TEMPLATES:
        raise ValueError(
            f"templates has a grid of {zeniths} zenith angles with {per_zenith:,} templates each, past the limit of "
            f"{MAX_TEMPLATES_PER_ZENITH:,} each or {MAX_TEMPLATES:,} in all; use fewer nodes"
        )
    require_between("templates.azimuth", settings.azimuth, -360, 360)
    require_between("templates.photons", settings.photons, 1000, 100_000_000)


def check_fit(settings: FitSettings) -> None:
    require_between("fit.max_iterations", settings.max_iterations, 1, 10_000)
    require_positive("fit.tolerance", settings.tolerance)
    require_between("fit.min_telescopes", settings.min_telescopes, 1, 1000)


def _check_axis(name: str, axis: Span | tuple[float, ...], low: float, high: float, fewest: int = 2) -> int:
    """Return the number of nodes."""
    if isinstance(axis, Span):
        require_between(f"{name}.count", axis.count, fewest, MAX_NODES)
        require_between(f"{name}.min", axis.min, low, high)
        require_between(f"{name}.max", axis.max, low, high)
        if axis.min >= axis.max:
            raise ValueError(f"{name}.min ({axis.min:g}) must be below {name}.max ({axis.max:g})")
        return axis.count
    if not fewest <= len(axis) <= MAX_NODES:
        raise ValueError(f"{name} must have between {fewest} and {MAX_NODES} nodes, not {len(axis)}")
    require_ascending(name, axis)
    for node in axis:
        require_between(name, node, low, high)
    return len(axis)
