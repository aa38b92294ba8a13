"""Settings of `calib-optics`: how the optics and the air are measured, and which observations are good."""

from dataclasses import dataclass
from pathlib import Path

from modelcli.config.ranges import require_between, require_positive


@dataclass(frozen=True)
class OpticsSettings:
    """How `calib-optics` measures the mirrors and the air."""

    min_rings: int = 20  # good muon rings for a value; an observation with fewer is pooled with its neighbours
    pool_days: float = 14.0  # how far those neighbours may lie in time
    reference: Path | None = None  # the clear_air.csv of earlier nights; without it, the clearest runs count as clear
    source_radius: float = 1.0  # deg about the camera's centre; an image that points into it may be a gamma ray
    zenith_exponent: float = 0.7  # the cosmic-ray rate falls as this power of cos(zenith), as LST-1's does
    zenith_exponent_error: float = 0.3  # the larger this is, the more a run is compared with those at its own angle

    def __post_init__(self) -> None:
        require_between("min_rings", self.min_rings, 5)
        require_between("pool_days", self.pool_days, 0)
        require_between("source_radius", self.source_radius, 0, 10)
        require_between("zenith_exponent", self.zenith_exponent, 0, 5)
        require_between("zenith_exponent_error", self.zenith_exponent_error, 0, 5)


@dataclass(frozen=True)
class QualitySettings:
    """Which observations and times count in the results. A limit that is null is not applied."""

    table: Path | None = None  # the runs.csv of `calib-optics`, for the commands after `select`; `run` makes its own
    keep_bad: bool = False  # let bad observations and cloudy times count all the same
    min_transmission: float | None = 0.6  # of the air, over a clear night's
    max_shape_change: float | None = 0.1  # of the slope of the cosmic rays' spectrum, relative; a high cloud does that
    max_rate_change: float | None = 0.2  # of the cosmic-ray rate within an observation; such times are cut out of it
    min_mirror: float | None = None  # over the description's
    max_psf: float | None = None  # deg, radial RMS
    max_threshold: float | None = None  # p.e.
    max_night_sky: float | None = None  # p.e., as the pedestal's width
    max_dead_pixels: float | None = 0.25  # a share of the working cameras' pixels
    max_zenith: float | None = None  # deg
    min_live_time: float | None = None  # s

    def __post_init__(self) -> None:
        for name in ("min_transmission", "max_dead_pixels"):
            require_between(name, getattr(self, name), 0, 1)
        require_between("max_rate_change", self.max_rate_change, 0.01, 0.99)
        require_between("max_zenith", self.max_zenith, 0, 90)
        require_between("min_mirror", self.min_mirror, 0, 3)
        require_between("min_live_time", self.min_live_time, 0)
        for name in ("max_shape_change", "max_psf", "max_threshold", "max_night_sky"):
            require_positive(name, getattr(self, name))
