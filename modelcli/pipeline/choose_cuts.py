"""`modelana choose-cuts`: from gamma rays, and protons or off data, to a config with cuts that follow the energy."""

import contextlib
import dataclasses
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from modelcli.analysis.irf.cut_choice import MIN_GAMMAS, MIN_PROTONS, Chooser, Curves, Goal, Merit
from modelcli.analysis.irf.irf_file import simulators
from modelcli.analysis.irf.off_data import Observation, observations_like, off_events, source_masks, unmasked_notes
from modelcli.analysis.irf.sensitivity import crab_events, proton_events
from modelcli.analysis.irf.thrown import Thrown, split_by_zenith, why_unusable, zenith_of
from modelcli.analysis.runs.observations import join_observations
from modelcli.analysis.runs.selected_run import SelectedRun, load_selected
from modelcli.config.commented import extends_line, flow
from modelcli.config.load import DEFAULT_CONFIG, as_config, load_config
from modelcli.config.schema import Config, Cuts, as_plain
from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.instrument.geometry.sphere import Position
from modelcli.instrument.runs.events import GAMMA, PROTON
from modelcli.instrument.runs.throws import shape_notes
from modelcli.io.header import Header, Source
from modelcli.io.root.calibration_file import read_tables
from modelcli.io.root.container import read_header
from modelcli.io.root.results import Columns, concatenate, take
from modelcli.notes import counted
from modelcli.pipeline.aim import Aim
from modelcli.pipeline.batch.naming import distinct
from modelcli.pipeline.batch.stage import PathLike, Paths
from modelcli.pipeline.select import select_file
from modelcli.pipeline.selected_runs import require_alike, require_one_calibration

log = logging.getLogger(__name__)
_FIRST_LINE = "# Cuts from `modelana choose-cuts`; use them with --config. The line below records their origin.\n"
_COLUMNS = ("energy", "gammaness", "direction_error", "true_shower")
_USUAL_OFFSET, _OFFSET_BAND = 0.5, 0.5  # deg: the wobble that cuts are chosen for, and the gamma rays taken about it
_MOST_RECORDED = 100  # inputs; a config's size is limited


@dataclass(frozen=True)
class ChosenCuts:
    """`merits` has a row for each node of the curves, and a last one for all energies."""

    path: Path
    cuts: Cuts
    merits: list[Merit]
    failures: list[str]
    on_off_data: bool = False  # else on simulated protons, or on gamma rays alone
    notes: list[str] = dataclasses.field(default_factory=list)


def choose_cuts(
    extends: Config | PathLike,
    recos: Paths,
    output: PathLike,
    goal: Goal | None = None,
    work: PathLike | None = None,
    force: bool = False,
    target: Position | None = None,
) -> ChosenCuts:
    """Write a config that extends the config `extends` with new cuts. The default goal is the best sensitivity.

    `recos` are simulated gamma rays, and as their background either simulated protons or observations. Of those, the
    events count that lie away from `target`, the runs' own targets and the config's masks.
    `work` is the work folder, if not the config's. Only `force` replaces an `output` that this command did not write.
    """
    config, output, goal = as_config(extends), Path(output), goal or Goal()
    base = config.origin.source if config.origin else DEFAULT_CONFIG
    _check(goal, output, Path(base), force)
    if config.cuts.known_direction:
        raise InputError(f"{base}: has known_direction, for which no cuts can be chosen; set min_gammaness yourself")
    loose = dataclasses.replace(config.cuts, min_gammaness=None, max_theta2=None)
    if goal.direction is not None:
        loose = dataclasses.replace(loose, max_direction_error=None, min_sharpness=None)
    paths = distinct(recos)
    with tempfile.TemporaryDirectory() as folder:
        runs, failures = _select_loosely(loose, paths, Path(folder))
        notes = [f"{run.path}: {note}" for run in runs for note in shape_notes(run.simulation)]
        on_off_data = not all(run.is_simulation for run in runs)
        if on_off_data:
            gammas, protons = _with_off_data(runs, Aim.of(config, target), notes)
        else:
            gammas, protons = _with_protons(runs, config)
    _require_enough(gammas, protons, runs, goal)
    notes = notes[:_MOST_RECORDED] + _trained_on(runs, Path(work or config.work), config)
    for note in notes:
        log.warning("%s", note)

    widest_theta2 = max(config.science.target_exclusion, 0.01) ** 2
    chooser = Chooser(goal, config.science.sensitivity_hours * 3600, widest_theta2, on_off_data)
    curves, merits = chooser.choose(gammas, protons)
    settings = {"goal": dataclasses.asdict(goal), "cuts": as_plain(loose), "n_inputs": len(runs)}
    settings["simulators"] = simulators(runs)
    settings |= {"background": "off data", "target": target} if on_off_data else {}
    header = Header("cuts", settings, tuple(Source.of(run.path) for run in runs[:_MOST_RECORDED]), tuple(notes))
    with atomic_output(output) as draft:
        draft.write_text(_text(base, loose, curves, header), encoding="utf-8")
    return ChosenCuts(output, load_config(output).cuts, merits, failures, on_off_data, notes)


def _check(goal: Goal, output: Path, extends: Path, force: bool) -> None:
    for name, share in dataclasses.asdict(goal).items():
        if share is not None and not 0 < share <= 1:
            raise InputError(f"the efficiency of the {name} cut is {share:g}; give a share above 0 and up to 1")
    if not output.exists():
        return
    if extends.exists() and output.samefile(extends):
        raise InputError(f"{output}: is the config that the new one would extend; choose another name with --output")
    with output.open("rb") as file:
        if not force and file.readline() != _FIRST_LINE.encode():
            raise InputError(f"{output}: is not from choose-cuts; choose another name with --output, or give --force")


def _select_loosely(cuts: Cuts, paths: Sequence[Path], folder: Path) -> tuple[list[SelectedRun], list[str]]:
    """The usable runs after `cuts`, each once and under the name of its reco file; and a line for each that failed."""
    runs: dict[str, SelectedRun] = {}
    failures = []
    for place, path in enumerate(paths):
        try:
            select_file(cuts, path, folder / str(place), Header("selected", {"cuts": as_plain(cuts)}))
            run = dataclasses.replace(load_selected(folder / str(place)), path=path)
            if run.is_simulation and (reason := why_unusable(run)):
                raise InputError(
                    f"{path}: cannot be used, as {reason}; give simulated gamma rays, and protons or off data"
                )
            runs.setdefault(Source.of(path).sha256, run)
        except InputError as error:
            if not runs and place == len(paths) - 1:
                raise
            log.error("%s", error)
            failures.append(str(error))
    if not runs:
        raise InputError("no reco files were given")
    first, *others = runs.values()
    for run in others:
        require_alike(first.path, first.instrument, {}, run)
    return [first, *others], failures


def _gamma_groups(runs: Sequence[SelectedRun]) -> list[list[SelectedRun]]:
    groups = split_by_zenith([run for run in runs if run.is_simulation and run.particles == (GAMMA,)])
    if not groups:
        kind = "holds protons" if runs[0].is_simulation else "is an observation"
        raise InputError(f"{runs[0].path}: {kind}; give simulated gamma rays too")
    return groups


def _gamma_events(runs: Sequence[SelectedRun]) -> tuple[Columns, float]:
    """The gamma rays as `Chooser` takes them, and their offset (deg) from the pointing."""
    thrown = Thrown(runs)
    sources = np.array([np.clip(_USUAL_OFFSET, *thrown.offset_range)]) if thrown.diffuse else thrown.source_offsets()
    offset = float(sources[np.argmin(np.abs(sources - _USUAL_OFFSET))])
    band = max(offset - _OFFSET_BAND, 0.0), offset + _OFFSET_BAND
    batches = crab_events(runs, *band, _stored_columns(runs))
    events = concatenate([_kept(batch) | {"theta2": batch["theta"] ** 2} for batch in batches])
    _require_classifier(events["gammaness"], runs[0])
    return _known([events]), offset


def _require_classifier(gammaness: np.ndarray, run: SelectedRun) -> None:
    """Without one, each event has NaN or one and the same value."""
    values = np.unique(gammaness[np.isfinite(gammaness)])
    if len(gammaness) > 1 and len(values) <= 1:
        raise InputError(
            f"{run.path}: its gammaness tells nothing, as the calibration has no classifier; "
            "give calib-goodness more hadrons and simulated gamma rays"
        )


def _stored_columns(runs: Sequence[SelectedRun]) -> list[str]:
    return [name for name in _COLUMNS if all(name in run.columns["events"] for run in runs)]


def _none_of(events: Columns) -> Columns:
    return take(events, np.zeros(len(events["rate"]), bool))


def _with_protons(runs: Sequence[SelectedRun], config: Config) -> tuple[Columns, Columns]:
    """Gamma rays and protons, as `Chooser` takes them."""
    groups = _gamma_groups(runs)
    first, proton_runs = groups[0][0], [run for run in runs if run.particles == (PROTON,)]
    far = [run for run in proton_runs if abs(zenith_of(run) - zenith_of(first)) > config.science.zenith_tolerance]
    for other in [*far, *(group[0] for group in groups[1:])]:
        raise InputError(f"{other.path}: is at another zenith angle than {first.path}; choose cuts for one at a time")
    gammas, offset = _gamma_events(groups[0])
    if not proton_runs:
        return gammas, _none_of(gammas)
    return gammas, _known([_kept(batch) for batch in proton_events(proton_runs, offset, _stored_columns(proton_runs))])


def _with_off_data(runs: Sequence[SelectedRun], aim: Aim, notes: list[str]) -> tuple[Columns, Columns]:
    """Likewise. Of gamma rays at several zenith angles, those with the most live time are taken. Adds to `notes`."""
    for run in runs:
        if run.is_simulation and run.particles == (PROTON,):
            raise InputError(f"{run.path}: holds protons, and observations are given too; give one kind of background")
    require_one_calibration({run.path: run.calibration_id for run in runs})
    settings, groups = aim.masking(aim.science), _gamma_groups(runs)
    files = [run for run in runs if not run.is_simulation]
    joined, remarks = join_observations(files, aim.left_out.bad_times)
    notes += [f"{path}: {remark}" for path, remark in remarks]
    observed = aim.assigned(joined, notes.append)

    pairs = [(group, observations_like(group, observed, settings)) for group in groups]
    gamma_runs, observations = max(pairs, key=lambda pair: _live_time(pair[1]))
    zenith = zenith_of(gamma_runs[0])
    wanted = (
        f"a live time, a steady pointing and a zenith angle within {settings.zenith_tolerance:g} deg of {zenith:.0f}"
    )
    if not observations:
        raise InputError(f"{files[0].path}: gives no off data, which need {wanted}; simulate gamma rays like the runs")
    if n_unused := sum(len(run.pointings) for run in observed) - len(observations):
        notes.append(f"the choice leaves out {counted(n_unused, 'observation')}, as off data need {wanted}")
    notes += unmasked_notes(observations, aim.target)

    gammas, offset = _gamma_events(gamma_runs)
    masks = source_masks(observed, settings, aim.target)
    off = off_events(observations, masks, offset, ["energy", "gammaness", "direction_error"])
    if off is None:
        return gammas, _none_of(gammas)
    return gammas, _known([off | {"true_shower": np.arange(len(off["rate"]))}])


def _live_time(observations: Sequence[Observation]) -> float:
    return sum(pointing.live_time for _, pointing in observations)


def _require_enough(gammas: Columns, background: Columns, runs: Sequence[SelectedRun], goal: Goal) -> None:
    first = _gamma_groups(runs)[0][0]
    if len(gammas["rate"]) < MIN_GAMMAS:
        raise InputError(
            f"{first.path}: {len(gammas['rate'])} gamma rays have a gammaness and pass the config's other cuts, "
            f"and {MIN_GAMMAS} are needed; simulate more"
        )
    if goal.gammaness is None and len(background["rate"]) < MIN_PROTONS:
        others = [run for run in runs if not run.is_simulation or run.particles == (PROTON,)]
        raise InputError(
            f"{(others or runs)[0].path}: the best sensitivity needs {MIN_PROTONS} protons or off events that pass the "
            f"config's other cuts, and there are {len(background['rate'])}; give more, or ask for an --efficiency"
        )


def _kept(batch: Columns) -> Columns:
    """Where showers have no number, the throws of one are known by their common energy."""
    batch = {"true_shower": batch["true_energy"].astype(np.float32).view(np.int32)} | batch
    return {name: batch[name] for name in (*_COLUMNS, "rate")}


def _known(batches: Sequence[Columns]) -> Columns:
    events = concatenate(batches)
    return take(events, np.isfinite(events["gammaness"] + events["direction_error"]) & (events["rate"] > 0))


def _trained_on(runs: Sequence[SelectedRun], work: Path, config: Config) -> list[str]:
    """A classifier flatters the showers that it learned from, and holding them out here cannot undo that."""
    with contextlib.suppress(InputError):
        header, tables = read_tables(work / f"goodness.{config.likelihood.model}.root", "goodness")
        learned = {source.sha256 for source in header.inputs}
        for run in runs:
            if "judges_unseen" in tables and not run.is_simulation:
                continue  # its events were judged by networks that never saw them
            if learned & {source.sha256 for source in read_header(run.path).inputs}:
                return [
                    f"{run.path}: the classifier learned from this run, so the figures are too good; use other showers"
                ]
    return []


def _text(extends: str, loose: Cuts, curves: Curves, header: Header) -> str:
    """`loose` are the other cuts, which are written where they differ from those of the file `extends`."""
    inherited = as_plain(load_config(extends).cuts)
    values = {name: value for name, value in as_plain(loose).items() if value != inherited[name]}
    values |= {name: curve for name, curve in as_plain(curves).items() if curve is not None}
    cuts = [f"  {name}: {flow(value)}" for name, value in values.items()]
    return _FIRST_LINE + "\n".join([f"# {header.to_json()}", extends_line(extends), "cuts:", *cuts, ""])
