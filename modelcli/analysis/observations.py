"""One observation from the selected files that each hold a part of it. An event given twice counts once."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from modelcli.analysis.selected_run import MAX_WANDER, Intervals, Pointing, SelectedRun, UnreadableRun, duration
from modelcli.instrument.sphere import mean_direction, separation
from modelcli.io.root.results import Columns, take

MAX_PAUSE = 3600.0  # s: files further apart are different observations that happen to share an id
_KEY_COLUMNS = ("event_id", "time")


@dataclass(eq=False)
class _Part:
    """What one file holds of one observation."""

    run: SelectedRun
    pointing: Pointing
    repeated: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))  # keys that another part supplies
    fresh: float = 1.0  # the share of its triggers that are not repeated


def join_observations(runs: Sequence[SelectedRun]) -> tuple[list[SelectedRun], list[str]]:
    """The runs, with the files of each observation made one; and a warning for each file that repeats events."""
    groups = _group([_Part(run, pointing) for run in runs if not run.is_simulation for pointing in run.pointings])
    in_parts = {part.run for group in groups if len(group) > 1 for part in group}
    joined = {run: [] if run in in_parts else [run] for run in runs}
    notes = []
    for group in groups:
        if group[0].run in in_parts:
            notes += _find_repeats(group)
            kept = [part for part in group if part.fresh > 0]
            joined[kept[0].run].append(_join(kept))
    return [run for some in joined.values() for run in some], notes


def _group(parts: Iterable[_Part]) -> list[list[_Part]]:
    """Parts belong together if they share an id, point at one place, and follow one another in time."""
    by_id: dict[int, list[list[_Part]]] = {}
    for part in sorted(parts, key=lambda part: np.nan_to_num(part.pointing.time_start)):
        own = part.pointing
        groups = by_id.setdefault(own.obs_id, [])
        for group in groups:
            first, stop = group[0].pointing, max(other.pointing.time_stop for other in group)
            if own.time_start - stop <= MAX_PAUSE and separation(first.ra, first.dec, own.ra, own.dec) <= MAX_WANDER:
                group.append(part)
                break
        else:
            groups.append([part])
    return [group for groups in by_id.values() for group in groups]


def _find_repeats(group: Sequence[_Part]) -> list[str]:
    """Mark in each part the triggers that a longer one holds too, whether or not they pass the cuts there."""
    notes = []
    longest_first = sorted(group, key=lambda part: -part.pointing.live_time)
    for place, part in enumerate(longest_first):
        others = [other for other in longest_first[:place] if other.fresh > 0 and _overlap(part, other)]
        if not others:
            continue
        keys = _trigger_keys(part)
        is_repeated = np.any([np.isin(keys, _trigger_keys(other)) for other in others], axis=0)
        if is_repeated.any():
            part.repeated, part.fresh = keys[is_repeated], 1 - float(is_repeated.mean())
            notes.append(
                f"{part.run.path}: {is_repeated.sum()} of its {len(keys)} events of observation "
                f"{part.pointing.obs_id} are given twice, as in {others[0].run.path}, and count once"
            )
    return notes


def _overlap(one: _Part, other: _Part) -> bool:
    pair = one.pointing, other.pointing
    shared = min(each.time_stop for each in pair) - max(each.time_start for each in pair)
    can_compare = "triggers" in one.run.columns and "triggers" in other.run.columns
    return shared > 0 or (shared == 0 and can_compare)


def _trigger_keys(part: _Part) -> np.ndarray:
    run = part.run
    if "triggers" not in run.columns:
        raise UnreadableRun(
            run.path,
            f"{run.path}: overlaps another file of observation {part.pointing.obs_id} in time, and does not list its "
            "triggers; run `modelana select --force` on its reco file",
        )
    return np.concatenate([_keys(batch) for batch in run.observed(part.pointing, "triggers", _KEY_COLUMNS)])


def _keys(batch: Columns) -> np.ndarray:
    """One sortable number for each event. Its id alone will not do, since some programs start each file from 0."""
    return batch["event_id"] + 1j * np.nan_to_num(batch["time"]).round(3)


def _join(parts: Sequence[_Part]) -> SelectedRun:
    """`parts` are in order of time."""
    runs = [part.run for part in parts]
    # A file of several observations counts its cuts for them all, so there the counts are shared out by live time.
    shares = [
        part.fresh * (part.pointing.live_time / part.run.live_time if len(part.run.pointings) > 1 else 1.0)
        for part in parts
    ]
    flows = [dict(run.cut_flow) for run in runs]
    counts = {name: np.nan_to_num(shares) @ [flow.get(name, 0) for flow in flows] for name in max(flows, key=len)}
    pointing = _join_pointings([part.pointing for part in parts])
    night_sky = [run.night_sky for run in runs if np.isfinite(run.night_sky)]
    return dataclasses.replace(
        runs[0],
        run_id=pointing.obs_id,
        time_start=pointing.time_start,
        time_stop=pointing.time_stop,
        live_time=pointing.live_time,
        target=next((run.target for run in runs if run.target), None),
        calibrated=all(run.calibrated for run in runs),
        notes=tuple(dict.fromkeys(note for run in runs for note in run.notes)),
        cut_flow=tuple((name, round(float(count))) for name, count in counts.items()),
        tel_ids=tuple(sorted({tel_id for run in runs for tel_id in run.tel_ids})),
        broken=max(run.broken for run in runs),
        night_sky=float(np.mean(night_sky)) if night_sky else np.nan,
        pointings=(pointing,),
        batches=partial(_batches, parts),
        columns={
            tree: tuple(name for name in names if all(name in run.columns[tree] for run in runs))
            for tree, names in runs[0].columns.items()
            if all(tree in run.columns for run in runs)
        },
        telescopes=tuple(telescope for run in runs for telescope in run.telescopes),
        more_paths=tuple(run.path for run in runs[1:]),
    )


def _join_pointings(pointings: Sequence[Pointing]) -> Pointing:
    """Time that several cover counts once, with the dead time of the first."""
    good_times: Intervals = ()
    live_time = 0.0
    for each in pointings:
        before, good_times = duration(good_times), _union((*good_times, *each.good_times))
        if duration(each.good_times) > 0:
            live_time += each.live_time * (duration(good_times) - before) / duration(each.good_times)
    ra, dec, alt, az = np.transpose([(each.ra, each.dec, each.alt, each.az) for each in pointings])
    mean_ra, mean_dec = mean_direction(ra, dec)
    mean_az, mean_alt = mean_direction(az, alt)
    wander = np.maximum(separation(mean_ra, mean_dec, ra, dec), [each.wander for each in pointings])
    return Pointing(
        obs_id=pointings[0].obs_id,
        ra=float(mean_ra),
        dec=float(mean_dec),
        alt=float(mean_alt),
        az=float(mean_az),
        wander=float(wander.max()),
        time_start=pointings[0].time_start,
        time_stop=max(each.time_stop for each in pointings),
        live_time=live_time,
        intervals=good_times,
    )


def _union(intervals: Intervals) -> Intervals:
    joined: list[tuple[float, float]] = []
    for start, stop in sorted(intervals):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], stop)
        else:
            joined.append((start, stop))
    return tuple(joined)


def _batches(parts: Sequence[_Part], tree: str, columns: Sequence[str]) -> Iterator[Columns]:
    for part in parts:
        keys = _KEY_COLUMNS if len(part.repeated) else ()
        for batch in part.run.observed(part.pointing, tree, [*columns, *keys]):
            fresh = take(batch, ~np.isin(_keys(batch), part.repeated)) if keys else batch
            # Every part gives the same columns, whatever else it had to read.
            yield {name: values for name, values in fresh.items() if name in columns or name == "n_images"}
