"""`modelana export`: from selected observations and their responses to a DL3 data store."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from modelcli.analysis.coverage import nearest
from modelcli.analysis.irf_file import instrument_cards, read_irf
from modelcli.analysis.selected_run import MAX_WANDER, Pointing, SelectedRun, UnreadableRun, stored_cuts
from modelcli.config.schema import Config, as_plain
from modelcli.errors import InputError
from modelcli.io.gadf import dl3
from modelcli.io.gadf.fits_file import existing_header, fits_text, open_fits, write_fits
from modelcli.io.header import PERHAPS_PARTIAL, UNCALIBRATED, Header, Source
from modelcli.io.root.results import concatenate
from modelcli.pipeline.batch.naming import distinct
from modelcli.pipeline.batch.progress import progress_bar
from modelcli.pipeline.selected_runs import SelectedRuns, is_current, log_kept, require_alike

HDU_INDEX, OBS_INDEX = "hdu-index.fits.gz", "obs-index.fits.gz"


@dataclass(frozen=True)
class ExportResult:
    """`failures` has a line for each file that could not be exported."""

    folder: Path
    n_observations: int
    failures: list[str]


def export(
    config: Config,
    selected: Iterable[str | Path],
    irf: str | Path,
    target_name: str = "",
    force: bool = False,
    progress: bool = False,
) -> ExportResult:
    """Write indices and a file for each observation in `config.out`, with the nearest zenith angle's responses."""
    paths, irf, out = distinct(selected), Path(irf), config.out
    settings = {"science": as_plain(config.science), "target_name": target_name}
    responses = read_irf(irf)
    if not force and (n_observations := _count_if_current(out, settings, [*paths, irf])):
        return ExportResult(out, n_observations, [])

    inputs, made_with = SelectedRuns(paths, progress), responses.header.settings
    # The events are not cut on θ², and the responses carry their own RAD_MAX.
    cuts = {name: value for name, value in stored_cuts(responses.header).items() if name != "max_theta2"}
    require_alike(irf, made_with["instrument"], cuts, inputs.runs[0])
    if not made_with["calibrated"]:
        inputs.warn_uncalibrated()
    doubts = [note for note in responses.header.notes if note.endswith(PERHAPS_PARTIAL)]
    settings["cuts"] = cuts
    inputs.sources[irf] = Source.of(irf)
    observations = _observations(inputs)
    obs_rows: list[dict[str, Any]] = []
    hdu_rows = []
    with progress_bar("exporting", len(observations), progress) as advance:
        for run, pointing in observations:
            advance(1)
            which = nearest(responses.coverages, pointing.zenith)
            notes = doubts + responses.coverages[which].complaints(run, pointing, config.science)
            for note in notes:
                inputs.warn(note)
            calibrated = run.calibrated and made_with["calibrated"]
            notes += dict.fromkeys([*run.notes, *([] if calibrated else [UNCALIBRATED])])
            output = out / f"obs_{pointing.obs_id:06d}.fits.gz"
            try:
                events = concatenate(list(run.observed(pointing, "events", dl3.EVENT_COLUMNS)))
            except UnreadableRun as error:
                inputs.fail(run.path, str(error), last=not obs_rows and run is observations[-1][0])
                continue
            cards = _cards(run, pointing, calibrated, target_name) | {"EVENT_COUNT": len(events["time"])}
            if force or not is_current(existing_header(output, "export"), settings, [run.path, irf]):
                header = Header("export", settings, (Source.of(run.path), inputs.sources[irf]), tuple(notes))
                order = np.argsort(events["time"], kind="stable")
                events = {name: column[order] for name, column in events.items()}
                in_header = {name: value for name, value in cards.items() if name != "EVENT_COUNT"}
                write_fits(output, header, [*dl3.event_hdus(events, in_header), *responses.sets[which]])
            obs_rows.append(cards)
            hdu_rows += dl3.hdu_rows(pointing.obs_id, output.name, responses.sets[which])
    # The indices come last, so that they never name a file that is not there.
    header = inputs.header("export", settings)
    write_fits(out / HDU_INDEX, header, [dl3.hdu_index(hdu_rows)])
    write_fits(out / OBS_INDEX, header, [dl3.obs_index(obs_rows)])
    return ExportResult(out, len(obs_rows), inputs.failures)


def _count_if_current(out: Path, settings: dict[str, Any], inputs: list[Path]) -> int:
    """The number of observations in a store that is up to date; else 0."""
    old = existing_header(out / OBS_INDEX, "export")
    if not is_current(old, settings, inputs):
        return 0
    if existing_header(out / HDU_INDEX, "export") != old:
        return 0
    with open_fits(out / HDU_INDEX, "export") as (_, hdus):
        names = set(hdus[1].data["FILE_NAME"])
    # A file newer than the index is from a later export that did not finish.
    written = (out / HDU_INDEX).stat().st_mtime_ns
    if not all((out / name).exists() and (out / name).stat().st_mtime_ns <= written for name in names):
        return 0
    log_kept(out, old)
    return len(names)


def _observations(inputs: SelectedRuns) -> list[tuple[SelectedRun, Pointing]]:
    found: dict[int, tuple[SelectedRun, Pointing]] = {}
    left_out = []
    for run in inputs.runs:
        if run.is_simulation or not run.pointings:
            left_out.append(f"{run.path}: is left out, as it {'is a simulation' if run.pointings else 'has no events'}")
            continue
        for pointing in run.pointings:
            if pointing.obs_id in found:
                raise InputError(
                    f"{run.path}: has the id {pointing.obs_id}, as {found[pointing.obs_id][0].path} has, and a data "
                    "store needs distinct ones; export them to different folders"
                )
            if not (pointing.live_time > 0 and 0 < pointing.time_stop - pointing.time_start < np.inf):
                left_out.append(f"{run.path}: is left out, as observation {pointing.obs_id} has no live time")
            elif not pointing.wander <= MAX_WANDER:
                left_out.append(f"{run.path}: is left out, as observation {pointing.obs_id} tracks no point of the sky")
            else:
                found[pointing.obs_id] = run, pointing
    if not found:
        raise InputError(f"{left_out[0]}, and nothing remains to export; give selected observations")
    for note in left_out:
        inputs.warn(note)
    return list(found.values())


def _cards(run: SelectedRun, pointing: Pointing, calibrated: bool, target_name: str) -> dict[str, Any]:
    cards = {
        "OBS_ID": pointing.obs_id,
        **instrument_cards(run, calibrated),
        **dl3.time_cards(pointing.time_start, pointing.time_stop, pointing.live_time),
        "OBJECT": fits_text(target_name) or "unknown",
        "RA_PNT": pointing.ra,
        "DEC_PNT": pointing.dec,
        "ALT_PNT": pointing.alt,
        "AZ_PNT": pointing.az,
        "ZEN_PNT": pointing.zenith,
        "GEOLON": run.site.lon,
        "GEOLAT": run.site.lat,
        "ALTITUDE": run.site.height,
        "N_TELS": len(run.tel_ids),
        "TELLIST": ",".join(map(str, run.tel_ids)),
    }
    if run.target:
        cards["RA_OBJ"], cards["DEC_OBJ"] = run.target
    return cards
