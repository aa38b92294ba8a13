"""Open a run as a config asks."""

import math
from pathlib import Path
from typing import Any

from modelcli.config.schema import BUILT_IN_INSTRUMENTS, DEFAULT_INSTRUMENT, Config
from modelcli.config.settings import InputSettings
from modelcli.instrument.array import Site
from modelcli.instrument.assemble import load_instrument
from modelcli.instrument.description import Instrument
from modelcli.io.efficiency_table import read_efficiencies
from modelcli.io.header import Source
from modelcli.io.open_run import open_run
from modelcli.io.run_base import OpenRun


def open_input(config: Config, path: Path, optical_efficiency: float | None = None) -> OpenRun:
    """With the config's `input` settings, and its instrument's site for an observation that states none."""
    instrument, site = described_instrument(config), None
    if instrument and math.isfinite(instrument.site_longitude + instrument.site_latitude):
        site = Site(instrument.site_longitude, instrument.site_latitude, instrument.site_height)
    return open_run(path, optical_efficiency, config.input, site)


def described_instrument(config: Config) -> Instrument | None:
    """The instrument that the user chose by its name or its YAML. The default one says nothing of a run."""
    name = config.instrument
    is_described = name in BUILT_IN_INSTRUMENTS or name.lower().endswith((".yaml", ".yml"))
    return load_instrument(name) if is_described and name != DEFAULT_INSTRUMENT else None


def input_recipe(settings: InputSettings, optical_efficiency: float | None) -> dict[str, Any]:
    """What an output records of these, so that it is made again when they change. A bad table stops the command."""
    if settings.optical_efficiency:
        read_efficiencies(settings.optical_efficiency)
    given = {name: value for name, value in vars(settings).items() if value is not None}
    plain = {name: Source.of(value).sha256 if isinstance(value, Path) else value for name, value in given.items()}
    return {"optical_efficiency": optical_efficiency} | ({"input": plain} if plain else {})
