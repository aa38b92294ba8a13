"""`modelana display`: fit one event and draw it."""

import logging
from pathlib import Path

import numpy as np

from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.instrument.events import EventBatch, Run, RunHeader, period_at
from modelcli.io.header import UNCALIBRATED, Header, Source
from modelcli.io.open_run import open_run
from modelcli.pipeline.batch.naming import stem
from modelcli.pipeline.work_folder import WorkFolder, check_run, is_calibrated
from modelcli.presentation.event_display import CameraImage, draw_event
from modelcli.presentation.style import styled
from modelcli.status import Status

log = logging.getLogger(__name__)


def display(
    config: Config,
    run: str | Path,
    event_id: int,
    obs_id: int | None = None,
    optical_efficiency: float | None = None,
    dpi: int = 110,
) -> Path:
    """Write `<stem>.event<N>.png` in `config.out`. Without `obs_id`, the first event of that number is drawn."""
    from modelcli.reco.reconstructor import Reconstructor

    path, workspace = Path(run), WorkFolder(config)
    with open_run(path, optical_efficiency) as opened:
        check_run(opened, workspace.instrument)
        model, header = workspace.model(), opened.header
        index = _find_event(opened, event_id, obs_id)
        event = next(opened.batches(1, index, index + 1))
    reconstructor = Reconstructor(model, header)
    columns = reconstructor.reconstruct(event)
    fit = {name: float(v[0]) for name, v in columns.items() if v.ndim == 1 and not name.startswith("tel_")}
    predicted = reconstructor.predict(event, 0, fit) if fit["status"] == Status.GOOD else None
    truth = {name.removeprefix("true_"): float(values[0]) for name, values in event.truth.items()}

    notes = list(header.notes)
    title = f"{path.name}, observation {event.obs_id[0]}, event {event_id}{' (simulated)' if truth else ''}"
    if not is_calibrated(model.likelihood, model.goodness):
        notes.append(UNCALIBRATED)
        title += "; energy scale and goodness uncalibrated"
    for note in notes:
        log.warning("%s: %s", path, note)
    settings = workspace.model_recipe() | {"event_id": event_id, "obs_id": int(event.obs_id[0])}
    record = Header("display", settings | {"optical_efficiency": optical_efficiency}, (Source.of(path),), tuple(notes))
    output = config.out / f"{stem(path)}{'' if obs_id is None else f'.obs{obs_id}'}.event{event_id}.png"
    pointing = float(event.pointing_az[0]), float(event.pointing_alt[0])
    with styled(), atomic_output(output) as draft:
        printable = title.encode(errors="backslashreplace").decode()
        figure = draw_event(printable, header.array, _images(event, header, predicted), pointing, fit, truth)
        figure.savefig(draft, format="png", dpi=dpi, metadata={"Software": "modelana", "modelana": record.to_json()})
    return output


def _find_event(run: Run, event_id: int, obs_id: int | None) -> int:
    """The event's place in the run."""
    nearest: int | None = None
    n_read = 0
    for batch in run.batches():
        n_read += len(batch)
        rows = np.arange(len(batch)) if obs_id is None else np.flatnonzero(batch.obs_id == obs_id)
        if not len(rows):
            continue
        best = int(rows[np.argmin(np.abs(batch.event_id[rows] - float(event_id)))])
        found = int(batch.event_id[best])
        if found == event_id:
            return n_read - len(batch) + best
        if nearest is None or abs(found - event_id) < abs(nearest - event_id):
            nearest = found
    where = "" if obs_id is None else f" in observation {obs_id}"
    if nearest is None:
        raise InputError(f"{run.path}: has no events{where}; give another run or --obs-id")
    raise InputError(f"{run.path}: has no event {event_id}{where}; --event takes an event_id, such as {nearest}")


def _images(event: EventBatch, header: RunHeader, predicted: list[np.ndarray] | None) -> list[CameraImage]:
    images, start = [], 0
    for i, index in enumerate(event.telescope):
        telescope, pedestals = header.array.telescopes[index], header.pedestals[index]
        current = period_at([p.time for p in pedestals], event.time[0])
        raw = event.charge[start : start + telescope.n_pixels]
        images.append(CameraImage(telescope, pedestals[current], raw, predicted[i] if predicted else None))
        start += telescope.n_pixels
    return images
