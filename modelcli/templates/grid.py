"""Where templates are computed (paper, 2.2), and the nodes on which each one is stored.

A template is ln(p.e. in one pixel) against the pixel's place along the image's axis, from the source toward the core,
and its distance across it. Nodes are even in a / (|a| + scale), so they are densest where the image is sharpest:
on the axis, and at the anchor, which follows the image's head as the impact grows.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from modelcli.config.settings import Span, TemplateSettings
from modelcli.shower.coefficients import load_coefficients

# Changes whenever the same settings would give other templates: count up the first part with any such change of code.
MODEL_VERSION = f"1.{zlib.crc32(repr(load_coefficients('refitted')).encode()):08x}"

N_ALONG, N_ACROSS = 48, 16
ALONG_SCALE, ACROSS_SCALE = 1.2, 0.4  # deg
ALONG_FIRST = -0.66  # mapped: -2.3° from the anchor
VERSION_1_ALONG_LAST = 0.82  # mapped: 5.5°, where the templates of every type ended in version 1 of the bank
ACROSS_LAST = 0.86  # mapped: 2.5°
ANCHOR_SLOPE = 0.0032  # deg for each metre of impact × cos(zenith)
ZENITH_MARGIN = 0.5  # deg past the grid's ends, within which a pointing still counts as inside
LOG_STEP = 1e-3  # templates are stored as int16 multiples of this


def zenith_range(first: float, last: float) -> tuple[float, float]:
    """The pointings (deg) that a grid with these ends serves."""
    return max(first - ZENITH_MARGIN, 0.0), last + ZENITH_MARGIN


def image_nodes(along_last: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in degrees: along, from the anchor, and across."""
    u, v = np.linspace(ALONG_FIRST, along_last, N_ALONG), np.linspace(0, ACROSS_LAST, N_ACROSS)
    return ALONG_SCALE * u / (1 - np.abs(u)), ACROSS_SCALE * v / (1 - v)


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of a bank."""

    zenith: np.ndarray  # deg
    energy: np.ndarray  # TeV, divided by cos(zenith) if `energy_follows_zenith`
    depth: np.ndarray  # radiation lengths
    impact: np.ndarray  # m, divided by cos(zenith)
    energy_follows_zenith: bool
    along_last: float  # mapped: where the templates end

    @classmethod
    def from_settings(cls, settings: TemplateSettings, along_last: float = VERSION_1_ALONG_LAST) -> "Grid":
        zenith, energy, depth, impact = settings.zenith, settings.energy, settings.depth, settings.impact
        cosines = np.geomspace(np.cos(np.radians(zenith.min)), np.cos(np.radians(zenith.max)), zenith.count)
        return cls(
            zenith=np.degrees(np.arccos(cosines)),
            energy=np.geomspace(energy.min, energy.max, energy.count),
            depth=np.linspace(depth.min, depth.max, depth.count),
            impact=np.linspace(impact.min, impact.max, impact.count) if isinstance(impact, Span) else np.array(impact),
            energy_follows_zenith=settings.energy_follows_zenith,
            along_last=along_last,
        )

    @property
    def slab_shape(self) -> tuple[int, int, int, int, int]:
        """The templates of one zenith angle."""
        return len(self.energy), len(self.depth), len(self.impact), N_ALONG, N_ACROSS
