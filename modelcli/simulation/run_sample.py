"""What a simulation copies from a run's events. Truth is never read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modelcli.errors import InputError
from modelcli.instrument.events import EventBatch, Run, period_at
from modelcli.instrument.sphere import to_plane
from modelcli.status import Status

STRETCHES = 40  # of consecutive events, spread evenly over the run
STRETCH_EVENTS = 50
MAX_IMAGES = 1000  # kept for each telescope
PARALLEL = 0.01  # deg; telescopes that lean less than this point alike


@dataclass(frozen=True, eq=False)
class Track:
    """Where the array pointed at moments that are equally likely, in order of time."""

    time: np.ndarray  # Unix seconds
    alt: np.ndarray  # deg
    az: np.ndarray


@dataclass(frozen=True, eq=False)
class RunSample:
    obs_id: int  # that of most events
    track: Track
    lone_share: float  # of the events, those with one image
    has_times: bool
    leaning: np.ndarray | None  # as in `Setup`
    images: tuple[np.ndarray, ...]  # for each telescope (image, pixel): p.e. above the pedestal, 0 if broken


def sample_run(run: Run) -> RunSample:
    telescopes = run.header.array.telescopes
    images: list[list[np.ndarray]] = [[] for _ in telescopes]
    leanings: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in telescopes]
    rows, has_times = [np.zeros((0, 5))], False
    for batch in _stretches(run):
        sizes = np.diff(batch.first_image)
        good = np.isfinite(batch.pointing_alt + batch.pointing_az) & (sizes > 0)
        if batch.status is not None:
            good &= batch.status == Status.GOOD
        rows.append(np.column_stack([batch.time, batch.pointing_alt, batch.pointing_az, sizes, batch.obs_id])[good])
        has_times |= batch.peak_time is not None and bool(np.isfinite(batch.peak_time).any())
        starts = np.cumsum([0, *(telescopes[index].n_pixels for index in batch.telescope)])
        for image, (event, index) in enumerate(
            zip(np.repeat(np.arange(len(batch)), sizes), batch.telescope, strict=True)
        ):
            if not good[event] or len(images[index]) == MAX_IMAGES:
                continue
            records = run.header.pedestals[index]
            pedestal = records[int(period_at([record.time for record in records], batch.time[event]))]
            images[index].append(
                np.where(pedestal.broken, 0, batch.charge[starts[image] : starts[image + 1]] - pedestal.offset)
            )
            if batch.image_pointing is not None:
                alt, az = batch.image_pointing[image]
                leanings[index].append(to_plane(batch.pointing_az[event], batch.pointing_alt[event], az, alt))
    table = np.concatenate(rows)
    if not len(table):
        raise InputError("has no shower event with a pointing to copy; give another run")
    time, alt, az, sizes, obs_id = table[np.argsort(table[:, 0], kind="stable")].T
    ids, counts = np.unique(obs_id, return_counts=True)
    leaning = np.nan_to_num([np.median(own, axis=0) if own else (0.0, 0.0) for own in leanings])
    return RunSample(
        obs_id=int(ids[counts.argmax()]),
        track=Track(time, alt, az),
        lone_share=float(np.mean(sizes == 1)),
        has_times=has_times,
        leaning=leaning if np.abs(leaning).max() > PARALLEL else None,
        images=tuple(np.reshape(own, (-1, t.n_pixels)) for own, t in zip(images, telescopes, strict=True)),
    )


def _stretches(run: Run) -> Iterator[EventBatch]:
    """All events of a short run. One that cannot be entered in the middle gives its beginning."""
    if run.n_events is None or run.n_events <= STRETCHES * STRETCH_EVENTS:
        yield from run.batches(4 * STRETCH_EVENTS, 0, STRETCHES * STRETCH_EVENTS)
        return
    for start in np.linspace(0, run.n_events - STRETCH_EVENTS, STRETCHES).astype(int).tolist():
        yield from run.batches(STRETCH_EVENTS, start, start + STRETCH_EVENTS)
