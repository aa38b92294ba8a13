"""A whole config. The comments on the fields are also those that `modelana config` writes out."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from modelcli.config import ranges
from modelcli.config.optics import OpticsSettings, QualitySettings
from modelcli.config.science import MAX_BLIND_RADIUS, ScienceSettings, Target, check_targets
from modelcli.config.settings import FitSettings, InputSettings, LikelihoodSettings, TemplateSettings
from modelcli.errors import InputError

DEFAULT_INSTRUMENT = "hess1"
# Of those that know a run's telescopes equally well, the first is taken.
BUILT_IN_INSTRUMENTS = (DEFAULT_INSTRUMENT, "lst1", "ctao-north", "magic", "lst1-magic", "sst1m")

Curve = tuple[tuple[float, float], ...]  # (energy in TeV, value), with ascending energies
ByType = dict[str, float | None]  # a limit for each telescope type, by its name in the instrument


@dataclass(frozen=True)
class Cuts:
    """Which events count as gamma rays. A cut that is null is not applied."""

    # The next three take a number, or one for each telescope type, as {name: value, ...}.
    min_amplitude: float | ByType | None = None  # p.e. in one image
    max_nominal_distance: float | ByType | None = None  # deg, from an image's centre to the camera's
    max_nominal_share: float | ByType | None = field(default=None, kw_only=True)  # the same, over the camera's radius
    min_telescopes: int | None = None  # images that pass the three cuts above
    min_null_goodness: float | None = None  # drops events that the night sky alone explains
    max_background_goodness: float | None = None  # of the pixels outside the shower
    min_first_depth: float | None = None  # radiation lengths
    max_first_depth: float | None = None  # radiation lengths
    max_shower_goodness: float | None = None  # of the pixels in and around the shower
    # The next five take a number, or [energy in TeV, value] pairs: interpolated in ln E, and flat past the ends.
    max_direction_error: float | Curve | None = None  # deg
    max_log_energy_error: float | Curve | None = None  # of ln E
    min_gammaness: float | Curve | None = None  # the classifier's output, from 0 to 1
    min_sharpness: float | Curve | None = field(default=None, kw_only=True)  # the direction error's rank, from 0 to 1
    max_theta2: float | Curve | None = None  # deg², to the target
    min_energy: float | None = None  # TeV, reconstructed
    max_energy: float | None = None  # TeV, reconstructed
    # Take the source's direction as known: judge each event at the target, and alike at each off position.
    known_direction: bool = field(default=False, kw_only=True)
    off_positions: int = field(default=1, kw_only=True)  # with it, evenly around the pointing
    known_calibration: Path | None = field(default=None, kw_only=True)  # from calib-known; null for the one that ships

    def __post_init__(self) -> None:
        for value in _values("min_amplitude", self.min_amplitude):
            ranges.require_between("min_amplitude", value, 0)
        ranges.require_between("min_telescopes", self.min_telescopes, 1, 1000)
        for quantity in ("first_depth", "energy"):
            low, high = getattr(self, f"min_{quantity}"), getattr(self, f"max_{quantity}")
            if low is not None and high is not None and low >= high:
                raise ValueError(f"min_{quantity} ({low:g}) must be below max_{quantity} ({high:g})")
        ranges.require_between("min_energy", self.min_energy, 0)
        ranges.require_between("off_positions", self.off_positions, 0, 25)
        if self.known_direction and not self.min_gammaness:
            raise ValueError("known_direction needs a min_gammaness, which alone then cuts on the direction; set one")
        for name in (
            *("max_nominal_distance", "max_nominal_share"),
            *("max_direction_error", "max_log_energy_error", "max_theta2", "max_energy"),
        ):
            for value in _values(name, getattr(self, name)):
                ranges.require_positive(name, value)
        for name in ("min_gammaness", "min_sharpness"):
            for value in _values(name, getattr(self, name)):
                ranges.require_between(name, value, 0, 1)


def _values(name: str, limit: float | Curve | ByType | None) -> list[float | None]:
    """The values that a limit takes, once its energies are checked."""
    if isinstance(limit, dict):
        if not limit:
            raise ValueError(f"{name} names no telescope type; give {{name: value, ...}}, a number or null")
        return list(limit.values())
    if not isinstance(limit, tuple):
        return [limit]
    if not limit:
        raise ValueError(f"{name} is an empty list; give [energy, value] pairs, a number or null")
    ranges.require_positive(f"{name} energies", limit[0][0])
    ranges.require_ascending(f"{name} energies", [energy for energy, _ in limit])
    return [value for _, value in limit]


class Origin(NamedTuple):
    """The file or shipped name that a config was read from, and the sections that it then had."""

    source: str
    sections: tuple[object, ...]


@dataclass(frozen=True)
class Config:
    """The settings of every command. Get one from `load_config`: the bare class applies no cuts."""

    work: Path = Path("work")  # the folder for templates and calibrations
    out: Path = Path("out")  # the folder for results
    instrument: str = DEFAULT_INSTRUMENT  # a built-in one's name, or the path of a YAML description or data file
    # The sources, as a list of {name, ra, dec} or the path of a CSV table with those columns.
    targets: tuple[Target, ...] | Path = field(default=(), kw_only=True)  # each run goes to the one it wobbles around
    templates: TemplateSettings = field(default_factory=TemplateSettings)
    likelihood: LikelihoodSettings = field(default_factory=LikelihoodSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    cuts: Cuts = field(default_factory=Cuts)
    science: ScienceSettings = field(default_factory=ScienceSettings)
    input: InputSettings = field(default_factory=InputSettings)
    optics: OpticsSettings = field(default_factory=OpticsSettings, kw_only=True)
    quality: QualitySettings = field(default_factory=QualitySettings, kw_only=True)
    origin: Origin | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        ranges.check_templates(self.templates)
        ranges.check_fit(self.fit)
        ranges.require_between("input.dead_time", self.input.dead_time, 0, 1)
        check_targets(self.targets if isinstance(self.targets, tuple) else ())

    def with_setting(self, section: str, key: str, value: object) -> "Config":
        changed: dict[str, Any] = {section: dataclasses.replace(getattr(self, section), **{key: value})}
        return dataclasses.replace(self, **changed)

    def with_blind(self, radius: float | None) -> "Config":
        """With `science.blind_radius`, if one is given."""
        if radius is not None and not 0 <= radius <= MAX_BLIND_RADIUS:
            raise InputError(f"the radius to blind is {radius:g} deg; give one from 0 to {MAX_BLIND_RADIUS}")
        return self if radius is None else self.with_setting("science", "blind_radius", radius)

    @property
    def sections(self) -> tuple[object, ...]:
        return self.templates, self.likelihood, self.fit, self.cuts, self.science

    @property
    def is_changed(self) -> bool:
        """Whether a section differs from the file's."""
        return self.origin is None or self.origin.sections != self.sections

    @property
    def name(self) -> str:
        """What results call the config of their fit or cuts. Options such as --blind change only `science`."""
        if self.origin is None:
            return "made in Python"
        as_read = self.origin.sections[:-1] == self.sections[:-1]
        return Path(self.origin.source).name + ("" if as_read else " (changed in Python)")


def settings_of(kind: Any) -> dict[str, Any]:
    """The type of each field of a dataclass that a file can set."""
    hints = get_type_hints(kind)
    return {item.name: hints[item.name] for item in dataclasses.fields(kind) if item.compare}


def as_plain(section: Any) -> Any:
    """Settings as the dicts, lists, numbers and texts that JSON and YAML hold."""
    if dataclasses.is_dataclass(section):
        return {
            item.name: as_plain(getattr(section, item.name)) for item in dataclasses.fields(section) if item.compare
        }
    if isinstance(section, tuple):
        return [as_plain(item) for item in section]
    return str(section) if isinstance(section, Path) else section
