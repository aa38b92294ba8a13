"""`modelana simulate`, for a notebook."""

from pathlib import Path
from typing import Any

from modelcli.api.arguments import ConfigLike, Place, efficiency, in_unit, position, unix_time
from modelcli.errors import InputError
from modelcli.pipeline import simulate as stage
from modelcli.pipeline.batch.stage import BatchOptions, PathLike
from modelcli.simulation.request import Request, Source

_REQUEST_UNITS = {
    "energy_min": "TeV",
    "energy_max": "TeV",
    "index": "",
    "core_radius": "m",
    "reuse": "",
    "offset": "deg",
    "viewcone": "deg",
    "zenith": "deg",
    "azimuth": "deg",
    "seed": "",
}
_SOURCE_UNITS = {"live_time": "s", "flux": "cm-2 s-1 TeV-1", "background": "cm-2 s-1 TeV-1 sr-1"}


def simulate(
    config: ConfigLike,
    events: int,
    like: PathLike | None = None,
    options: BatchOptions | None = None,
    *,
    name: str | None = None,
    optical_efficiency: float | None = None,
    estimate_trigger: bool = False,
    **settings: Any,
) -> Path:
    """Write a run of `events` triggered gamma rays with truth, under the conditions of the run `like`. Gives its path.

    `settings` are the command's options `offset`, `viewcone`, `energy_min`, `energy_max`, `index`, `core_radius`,
    `reuse`, `zenith`, `azimuth` and `seed`.
    """
    copied = _like(like, optical_efficiency, estimate_trigger)
    return stage.simulate(config, int(events), copied, _request(settings), options, name)


def simulate_observations(
    config: ConfigLike,
    target: Place,
    runs: int = 1,
    like: PathLike | None = None,
    options: BatchOptions | None = None,
    *,
    name: str | None = None,
    start: Any = None,
    optical_efficiency: float | None = None,
    estimate_trigger: bool = False,
    **settings: Any,
) -> list[Path]:
    """`simulate --observe`: write runs without truth that wobble around a point source. Gives their paths.

    `settings` are those of `simulate`, and `live_time`, `flux` and `background`. `start` is a `Time` or Unix seconds.
    """
    own = {key: float(in_unit(settings.pop(key), unit, key)) for key, unit in _SOURCE_UNITS.items() if key in settings}
    source = Source(*position(target), start=None if start is None else float(unix_time(start, "start")), **own)
    copied = _like(like, optical_efficiency, estimate_trigger)
    return stage.simulate_observations(config, source, runs, copied, _request(settings), options, name)


def _like(path: PathLike | None, optical_efficiency: float | None, estimate_trigger: bool) -> stage.Like | None:
    if path is None and (estimate_trigger or optical_efficiency is not None):
        raise InputError("estimate_trigger and optical_efficiency need a run to copy; give `like`")
    return None if path is None else stage.Like(path, efficiency(optical_efficiency), estimate_trigger)


def _request(settings: dict[str, Any]) -> Request:
    plain: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in _REQUEST_UNITS:
            raise InputError(f"{key} is no setting of the simulation; choose from {', '.join(_REQUEST_UNITS)}")
        if value is not None:
            plain[key] = (int if key in ("reuse", "seed") else float)(in_unit(value, _REQUEST_UNITS[key], key))
    return Request(**plain)
