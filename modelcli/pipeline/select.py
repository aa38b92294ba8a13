"""Apply the gamma-ray cuts to reco files, and write a selected file for each.

The cuts apply in this order: the shape cuts, the null, background and shower goodness, gammaness, depth, the errors,
sharpness and energy. In a simulation, θ² is taken to the simulated source, which may follow a track.

The constants below list the branches of each tree. A candidate is `hadron_like` if it fails the cut on ShowerGoodness
or gammaness. `near_misses` has a flag `fails_<column>` for each cut but those on θ² and energy, and came with format 4;
`triggers` came with format 2. With a known direction, the energy, its error and the gammaness in `events` are those at
each row's position, and the other trees and the cut flow are of position 0.
"""

import dataclasses
import json
import logging
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from modelcli.analysis.counting.theta2 import theta2_columns, theta_origin
from modelcli.analysis.runs.tracking import changes_of_pointing
from modelcli.config.load import as_config
from modelcli.config.schema import Config, Cuts, as_plain
from modelcli.errors import InputError
from modelcli.instrument.geometry.sphere import Position
from modelcli.instrument.runs.throws import shape_notes
from modelcli.io.header import KNOWN_DIRECTION, Header, Source, digest
from modelcli.io.root.results import Columns, Results, open_results, take, write_results
from modelcli.io.summary import RunSummary
from modelcli.pipeline.aim import Aim
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, Outcome, PathLike, Paths
from modelcli.reco.cuts import Selection, apply_cuts, describe, usable_cuts
from modelcli.reco.near_misses import FLAG, event_values, near_misses
from modelcli.status import Status

if TYPE_CHECKING:
    from modelcli.pipeline.known_direction import KnownDirection

log = logging.getLogger(__name__)
NO_TARGET = "the run has neither a target nor a simulated source, so theta2 is NaN"

BATCH_EVENTS = 60_000
_POINTING = ("obs_id", "pointing_alt", "pointing_az")
# Well-imaged events, whatever the other cuts say: the template background, and the distributions before the cuts.
_CANDIDATE_COLUMNS = (
    *_POINTING,
    *("event_id", "time"),
    *("ra", "dec", "alt", "az", "energy", "shower_goodness", "first_depth", "gammaness"),
    *("true_energy", "true_alt", "true_az", "true_particle"),
)
# Events that one cut alone rejects, for `compare`. Only a simulation needs the second group.
_NEAR_MISS_COLUMNS = ("obs_id", "event_id", "time", "ra", "dec", "energy")
_SIMULATED_COLUMNS = (
    *("alt", "az", "pointing_alt", "pointing_az"),
    *("true_energy", "true_alt", "true_az", "true_core_x", "true_core_y"),
)
# A sample of all triggers, which says where the run pointed even if no event passes.
_TRACK_COLUMNS = (*_POINTING, "event_id", "time", "pointing_ra", "pointing_dec", "true_particle")
_TRACK_STEP = 100
# Of every event: for the rates, and to tell which events two files share.
_TRIGGER_COLUMNS = ("obs_id", "event_id", "time", "n_images", "tel_id")


def select(
    config: Config | PathLike, recos: Paths, options: BatchOptions | None = None, target: Position | None = None
) -> list[Outcome]:
    """Write `<stem>.selected.root` into the config's output folder for each reco file that has none up to date.

    θ² is taken to `target`, or else to each run's own, or else to its one among the config's targets.
    """
    config = as_config(config)
    outcomes = run_files(select_stage(config, target), recos, Path(config.out), options or BatchOptions())
    _warn_of_replaced(outcomes, config)
    return outcomes


def select_stage(config: Config, target: Position | None = None) -> FileStage:
    aim = Aim.for_each_file(config, target)
    process = partial(select_file, config.cuts, aim=aim, config_name=config.name)
    settings = {"cuts": as_plain(config.cuts)} | aim.settings()
    if config.cuts.known_direction and config.cuts.known_calibration:
        settings["known_calibration"] = Source.of(config.cuts.known_calibration).sha256
    return FileStage("selected", ".selected.root", settings, process)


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


def cuts_for(reco: Results, cuts: Cuts) -> tuple[Cuts, list[str]]:
    """As `usable_cuts`. A file from before format 3 does not say what its calibration lacked, but its events do."""
    if "unlearned" in reco.extra:
        return usable_cuts(cuts, reco.extra["unlearned"])
    names = [name for name in ("gammaness", "sharpness") if name in reco.columns()]
    events = reco.read(["status", *names])
    is_good = events["status"] == Status.GOOD
    return usable_cuts(cuts, [name for name in names if is_good.any() and np.isnan(events[name][is_good]).all()])


def apply_to(results: Results, cuts: Cuts, columns: Columns) -> Selection:
    """Every cut but θ², on a batch of the events of `results`."""
    try:
        return apply_cuts(cuts, columns, columns["n_images"], results.run.cameras)
    except InputError as error:
        raise InputError(f"{results.path}: {error}") from None


def select_file(
    cuts: Cuts, source: Path, target: Path, header: Header, aim: Aim | None = None, config_name: str = ""
) -> list[str]:
    """Return the warnings for the log."""
    aim = aim or Aim()
    with open_results(source, "reco") as reco:
        run, target_name = aim.applied_to(reco)
        origin = theta_origin(run, aim.target)
        known = _known_direction(reco, cuts, run, aim.target)
        # A known direction brings its own gammaness.
        cuts, warnings = (cuts, [KNOWN_DIRECTION]) if known else cuts_for(reco, cuts)
        warnings += [] if origin else [NO_TARGET]
        header = dataclasses.replace(header, notes=(*reco.header.notes, *warnings))
        flow: Counter[str] = Counter()
        with write_results(target, header, run) as writer:
            for columns, *at_off_positions in _batches(reco, known):
                selection = apply_to(reco, cuts, columns)
                events = take(columns, selection.selected)
                events |= theta2_columns(events, cuts, origin)
                writer.append(events)
                for judged in at_off_positions:
                    off = take(judged, apply_to(reco, cuts, judged).selected)
                    off |= theta2_columns(off, cuts, origin)
                    writer.append(off | {"passes_theta2": np.zeros(len(off["theta2"]), bool)})

                flags = {"selected": selection.selected, "hadron_like": selection.hadron_like}
                writer.append(take(_subset(columns, _CANDIDATE_COLUMNS) | flags, selection.well_imaged), "candidates")
                writer.append(_near_miss_rows(cuts, columns, selection, run), "near_misses")
                writer.append(take(_subset(columns, _TRACK_COLUMNS), _track_sample(columns, run)), "track")
                writer.append(_subset(columns, _TRIGGER_COLUMNS), "triggers")

                flow.update(selection.flow)
                if origin and cuts.max_theta2 is not None:
                    unit = "" if isinstance(cuts.max_theta2, tuple) else " deg2"
                    flow[f"theta2 <= {describe(cuts.max_theta2)}{unit}"] += int(events["passes_theta2"].sum())
            writer.cut_flow = list(flow.items())
            writer.extra = dict(
                reco.extra | {"cuts_config": config_name} | ({"target_name": target_name} if target_name else {})
            )
            writer.extra |= known.extra if known else {}
    fatal = next((name for name in selection.flow if not flow[name]), None)
    if fatal and flow["all events"]:
        warnings.append(f"no event is left after the cut '{fatal}'")
    if (cuts.min_telescopes or 1) > len(run.telescopes) > 0:
        warnings.append(
            "the cuts ask for more telescopes than the run has; "
            "lower cuts.min_telescopes, or leave out --config for a built-in instrument"
        )
    return [*shape_notes(reco.run.simulation), *warnings]


def _known_direction(reco: Results, cuts: Cuts, run: RunSummary, target: Position | None) -> "KnownDirection | None":
    if not cuts.known_direction:
        return None
    from modelcli.pipeline.known_direction import KnownDirection  # on demand, since it loads numba

    return KnownDirection(reco, cuts, run, target)


def _batches(reco: Results, known: "KnownDirection | None") -> Iterator[Iterable[Columns]]:
    """Each batch as it was fitted, or else as judged at the on position and at each off position."""
    if known:
        return map(known.at_each_position, reco.batches(size=BATCH_EVENTS))
    # The covariance is half of a reco file's bytes, and no later stage needs it.
    return ([batch] for batch in reco.batches([name for name in reco.columns() if name != "covariance"], BATCH_EVENTS))


def _subset(columns: Columns, names: Iterable[str]) -> Columns:
    return {name: columns[name] for name in names if name in columns}


def _near_miss_rows(cuts: Cuts, columns: Columns, selection: Selection, run: RunSummary) -> Columns:
    """A row for each event and each cut that alone rejects it, with the `value` that this cut saw."""
    missed = {name: np.flatnonzero(mask) for name, mask in near_misses(cuts, columns, selection, run.cameras).items()}
    rows = np.concatenate([np.zeros(0, int), *missed.values()])
    cut_of_row = np.repeat(np.arange(len(missed)), [len(own) for own in missed.values()])
    values = [event_values(columns, name, cuts.min_telescopes, own) for name, own in missed.items()]
    names = _NEAR_MISS_COLUMNS + (_SIMULATED_COLUMNS if run.simulation else ())
    return {
        **{name: column[rows] for name, column in _subset(columns, names).items()},
        **{f"{FLAG}{name}": cut_of_row == index for index, name in enumerate(missed)},
        "value": np.concatenate([np.zeros(0), *values]).astype(np.float32),
    }


def _track_sample(columns: Columns, run: RunSummary) -> np.ndarray:
    """Of the events whose time can be trusted: every hundredth, the first and last of each observation, and those
    between which the pointing moves on the sky."""
    timely = np.flatnonzero(columns["status"] != Status.BAD_TIME)
    obs_id = columns["obs_id"][timely]
    sampled = np.zeros(len(columns["status"]), bool)
    sampled[timely[::_TRACK_STEP]] = True
    sampled[timely[_first_of_each(obs_id)]] = True
    sampled[timely[::-1][_first_of_each(obs_id[::-1])]] = True
    if run.simulation is None:
        sampled[timely[changes_of_pointing(columns["pointing_ra"][timely], columns["pointing_dec"][timely])]] = True
    elif run.simulation.parts:  # which may point at several nodes
        nodes = np.rint([columns["pointing_alt"][timely], columns["pointing_az"][timely]])
        sampled[timely[_first_of_each(nodes)]] = True
    return sampled


def _first_of_each(values: np.ndarray) -> np.ndarray:
    """The first event with each distinct value. `values` is (event) or (some, event)."""
    values = np.atleast_2d(values)
    # Sorting is slow, so only the events that differ from the one before are sorted.
    is_new = np.ones(values.shape[1], bool)
    is_new[1:] = (values[:, 1:] != values[:, :-1]).any(axis=0)
    changes = np.flatnonzero(is_new)
    return changes[np.unique(values[:, changes], axis=1, return_index=True)[1]]
