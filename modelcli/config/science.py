"""Settings of the steps after the selection: excess, responses, export and report."""

from dataclasses import dataclass

from modelcli.config.model import Span


@dataclass(frozen=True)
class Exclusion:
    """A circle on the sky (ICRS, degrees) that holds another source and so gives no background."""

    ra: float
    dec: float
    radius: float = 0.3


@dataclass(frozen=True)
class ScienceSettings:
    """Background regions, sky maps and the binning of response functions."""

    exclusions: tuple[Exclusion, ...] = ()
    target_exclusion: float = 0.3  # deg about the target that no background is taken from
    max_off_regions: int = 25
    map_radius: float = 2.0  # deg about the mean pointing
    map_pixel: float = 0.04  # deg
    true_energy: Span = Span(0.01, 100.0, 33)  # TeV: bin edges, evenly spaced in ln E
    reco_energy: Span = Span(0.01, 100.0, 21)  # TeV: bin edges of background rate and sensitivity
    offset_step: float = 0.5  # deg: width of the rings of the field of view, for diffuse simulations
    sensitivity_hours: float = 50.0
    zenith_tolerance: float = 5.0  # deg beyond the simulated zenith angles before a run draws a warning
    offset_tolerance: float = 0.25  # deg, likewise
