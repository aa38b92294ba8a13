"""Apply the gamma-ray cuts to reco files, and write a selected file for each."""

import dataclasses
import json
import logging
import math
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from modelcli.config.load import as_config
from modelcli.config.schema import Config, Cuts, as_plain
from modelcli.errors import InputError
from modelcli.instrument.sphere import separation
from modelcli.instrument.throws import shape_notes
from modelcli.io.header import Header, digest
from modelcli.io.root.results import Columns, Results, open_results, take, write_results
from modelcli.io.summary import RunSummary
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, Outcome, PathLike, Paths
from modelcli.reco.cuts import Selection, apply_cuts, at_energy, describe
from modelcli.status import Status

log = logging.getLogger(__name__)
NO_TARGET = "the run has neither a target nor a simulated source, so theta2 is NaN"

BATCH_EVENTS = 50_000
_POINTING = ("obs_id", "pointing_alt", "pointing_az")
# Well-imaged events, whatever the other cuts say: the template background, and the distributions before the cuts.
_CANDIDATE_COLUMNS = (
    *_POINTING,
    *("event_id", "time"),
    *("ra", "dec", "alt", "az", "energy", "shower_goodness", "first_depth", "gammaness"),
    *("true_energy", "true_alt", "true_az", "true_particle"),
)
# A sample of all triggers, which says where the run pointed even if no event passes.
_TRACK_COLUMNS = (*_POINTING, "event_id", "time", "pointing_ra", "pointing_dec", "true_particle")
_TRACK_STEP = 100
# Of every event: for the rates, and to tell which events two files share.
_TRIGGER_COLUMNS = ("obs_id", "event_id", "time", "n_images", "tel_id")


def select(config: Config | PathLike, recos: Paths, options: BatchOptions | None = None) -> list[Outcome]:
    """Write `<stem>.selected.root` into the config's output folder for each reco file that has none up to date."""
    config = as_config(config)
    process = partial(select_file, config.cuts, config_name=config.name)
    stage = FileStage("selected", ".selected.root", {"cuts": as_plain(config.cuts)}, process)
    outcomes = run_files(stage, recos, Path(config.out), options or BatchOptions())
    _warn_of_replaced(outcomes, config)
    return outcomes


def _warn_of_replaced(outcomes: Sequence[Outcome], config: Config) -> None:
    """A cut that a file does not record was not known to its release, and had its default."""
    cuts, usual = as_plain(config.cuts), as_plain(Cuts())
    changes = [
        [
            (name, old)
            for name, old in (usual | outcome.replaced["cuts"]).items()
            if digest(old) != digest(cuts.get(name))
        ]
        for outcome in outcomes
        if outcome.replaced
    ]
    if changes := [each for each in changes if each]:
        name, old = changes[0][0]
        apart = shlex.quote(str(Path(config.out) / Path(config.name or "other").stem))
        log.warning(
            "replaced %d file(s) in %s that were selected with other cuts (%s was %s); to keep both, give each config "
            "its own folder, as in --out %s",
            *(len(changes), config.out, name, json.dumps(old), apart),
        )


def read_cut_flow(selected: Path) -> dict[str, int]:
    with open_results(selected, "selected") as results:
        return dict(results.cut_flow)


def apply_to(results: Results, cuts: Cuts, columns: Columns) -> Selection:
    """Every cut but θ², on a batch of the events of `results`."""
    try:
        return apply_cuts(cuts, columns, columns["n_images"], results.run.cameras)
    except InputError as error:
        raise InputError(f"{results.path}: {error}") from None


def select_file(cuts: Cuts, source: Path, target: Path, header: Header, config_name: str = "") -> list[str]:
    """Return the warnings for the log."""
    with open_results(source, "reco") as reco:
        origin = theta_origin(reco.run)
        warnings = [] if origin else [NO_TARGET]
        header = dataclasses.replace(header, notes=(*reco.header.notes, *warnings))
        flow: Counter[str] = Counter()
        with write_results(target, header, reco.run) as writer:
            # The covariance is half of a reco file's bytes, and no later stage needs it.
            for columns in reco.batches([name for name in reco.columns() if name != "covariance"], BATCH_EVENTS):
                selection = apply_to(reco, cuts, columns)
                events = take(columns, selection.selected)
                events |= theta2_columns(events, cuts, origin)
                writer.append(events)

                flags = {"selected": selection.selected, "hadron_like": selection.hadron_like}
                writer.append(take(_subset(columns, _CANDIDATE_COLUMNS) | flags, selection.well_imaged), "candidates")
                writer.append(take(_subset(columns, _TRACK_COLUMNS), _track_sample(columns)), "track")
                writer.append(_subset(columns, _TRIGGER_COLUMNS), "triggers")

                flow.update(selection.flow)
                if origin and cuts.max_theta2 is not None:
                    unit = "" if isinstance(cuts.max_theta2, tuple) else " deg2"
                    flow[f"theta2 <= {describe(cuts.max_theta2)}{unit}"] += int(events["passes_theta2"].sum())
            writer.cut_flow = list(flow.items())
            writer.extra = reco.extra | {"cuts_config": config_name}
    fatal = next((name for name in selection.flow if not flow[name]), None)
    if fatal and flow["all events"]:
        warnings.append(f"no event is left after the cut '{fatal}'")
    return [*shape_notes(reco.run.simulation), *warnings]


Origin = tuple[str, str, float, float]  # the columns of longitude and latitude, and the position in them


def theta_origin(run: RunSummary) -> Origin | None:
    if math.isfinite(run.target_ra + run.target_dec):
        return "ra", "dec", run.target_ra, run.target_dec
    if run.simulation and math.isfinite(run.simulation.source_az + run.simulation.source_alt):
        return "az", "alt", run.simulation.source_az, run.simulation.source_alt
    return None


def theta2_to(events: Columns, origin: Origin | None) -> np.ndarray:
    if origin is None:
        return np.full(len(events["status"]), np.nan)
    lon, lat, *position = origin
    return separation(events[lon], events[lat], *position) ** 2


def theta2_columns(events: Columns, cuts: Cuts, origin: Origin | None) -> Columns:
    theta2 = theta2_to(events, origin)
    if cuts.max_theta2 is None:
        return {"theta2": theta2, "passes_theta2": np.full(len(theta2), True)}
    return {"theta2": theta2, "passes_theta2": theta2 <= at_energy(cuts.max_theta2, events["energy"])}


def _subset(columns: Columns, names: Iterable[str]) -> Columns:
    return {name: columns[name] for name in names if name in columns}


def _track_sample(columns: Columns) -> np.ndarray:
    """Every hundredth event, and the first and last of each observation, of those whose time can be trusted."""
    timely = np.flatnonzero(columns["status"] != Status.BAD_TIME)
    obs_id = columns["obs_id"][timely]
    sampled = np.zeros(len(columns["status"]), bool)
    sampled[timely[::_TRACK_STEP]] = True
    sampled[timely[np.unique(obs_id, return_index=True)[1]]] = True
    sampled[timely[::-1][np.unique(obs_id[::-1], return_index=True)[1]]] = True
    return sampled
