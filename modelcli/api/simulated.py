"""`modelana simulate`, for a notebook."""

import dataclasses
from pathlib import Path
from typing import Any

from modelcli.api.arguments import ConfigLike, Files, Place, efficiency, in_unit, paths, position, unix_time
from modelcli.errors import InputError
from modelcli.pipeline import simulate as stage
from modelcli.pipeline.batch.stage import BatchOptions
from modelcli.pipeline.copied_run import Like
from modelcli.pipeline.file_lists import RUNS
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
    like: Files | None = None,
    options: BatchOptions | None = None,
    *,
    name: str | None = None,
    target: Place = None,
    for_responses: bool = False,
    optical_efficiency: float | None = None,
    estimate_trigger: bool = False,
    **settings: Any,
) -> Path:
    """Write a run of `events` triggered gamma rays with truth, under the conditions of the run `like`. Gives its path.

    `like` may be all the sub-runs of one observation, and `target` the source that it observes.
    `settings` are the command's options `offset`, `viewcone`, `energy_min`, `energy_max`, `index`, `core_radius`,
    `reuse`, `zenith`, `azimuth` and `seed`.
    """
    copied = _like(like, optical_efficiency, estimate_trigger, target)
    request = dataclasses.replace(_request(settings), for_responses=for_responses)
    return stage.simulate(config, int(events), copied, request, options, name)


def simulate_observations(
    config: ConfigLike,
    target: Place,
    runs: int = 1,
    like: Files | None = None,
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


def _like(
    files: Files | None, optical_efficiency: float | None, estimate_trigger: bool, target: Place = None
) -> Like | None:
    if files is not None and (copied := paths(files, RUNS)):
        place = None if target is None else position(target)
        return Like(tuple(copied), efficiency(optical_efficiency), estimate_trigger, place)
    if files is not None or estimate_trigger or optical_efficiency is not None or target is not None:
        raise InputError("target, estimate_trigger and optical_efficiency need a run to copy; give `like`")
    return None


def _request(settings: dict[str, Any]) -> Request:
    plain: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in _REQUEST_UNITS:
            raise InputError(f"{key} is no setting of the simulation; choose from {', '.join(_REQUEST_UNITS)}")
        if value is not None:
            plain[key] = (int if key in ("reuse", "seed") else float)(in_unit(value, _REQUEST_UNITS[key], key))
    return Request(**plain)
