"""Simulated events, held in memory so that a calibration can fit them again and again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from modelcli.instrument.events import ELECTRON, GAMMA, EventBatch, Run, RunHeader
from modelcli.instrument.frames import from_ground, pointing_axes
from modelcli.reco.fit.loop import Fits
from modelcli.reco.fitter import Fitter
from modelcli.reco.goodness import Images
from modelcli.reco.model import Model
from modelcli.templates.bank import SEED_DEPTH

MAX_EVENTS = 20_000  # of gamma rays, and of hadrons, shared evenly among the runs
# The paper's shape cuts (4.2). Calibrations always use these, so that a change of cuts makes none stale.
MIN_AMPLITUDE, MAX_NOMINAL_DISTANCE = 60.0, 2.0


class Sample(NamedTuple):
    header: RunHeader
    batch: EventBatch
    truth: np.ndarray  # (event, N_SHOWER) in the fit's frame; the depth may be NaN
    wanted: np.ndarray  # the events of the kind that was asked for
    shower: np.ndarray  # equal for the events of one shower


def load_samples(runs: Sequence[Run], hadrons: bool = False) -> list[Sample]:
    """The first gamma rays, or hadrons, of each run. Electrons are neither."""
    by_run: list[list[Sample]] = []
    for number, run in enumerate(runs):
        by_run.append([])
        for batch in run.batches(500):
            t, count = batch.truth, len(batch)
            particle = np.abs(t.get("true_particle", np.full(count, GAMMA)))
            ground = np.column_stack(
                [t.get(f"true_{n}", np.full(count, np.nan)) for n in ("alt", "az", "core_x", "core_y")]
            )
            geometry = from_ground(pointing_axes(batch.pointing_alt, batch.pointing_az), ground)
            depth = t.get("true_first_depth", np.full(count, np.nan))
            truth = np.column_stack([geometry, np.log(t["true_energy"]), depth])
            wanted = (
                ~np.isin(particle, (GAMMA, ELECTRON))
                if hadrons
                else (particle == GAMMA) & np.isfinite(truth[:, :5]).all(axis=1)
            )
            if not wanted.any():
                continue
            by_run[-1].append(Sample(run.header, batch, truth, wanted, t.get("true_shower", batch.event_id) + number))
            if sum(len(s.batch) for s in by_run[-1]) >= MAX_EVENTS:
                break
        # Keep the memory bounded, however many runs there are.
        while sum(len(s.batch) for mine in by_run for s in mine) > MAX_EVENTS + 500:
            max(reversed(by_run), key=len).pop()
    return [sample for mine in by_run for sample in mine]


def fit_samples(
    model: Model, samples: Sequence[Sample], held: tuple[int, ...] = (), keep_above: float | None = None
) -> Iterator[tuple[Sample, Fits]]:
    """Fit as `reconstruct` does, or with the `held` parameters at their true values."""
    for sample in samples:
        fitter, starts = Fitter(model, sample.header), None
        if held:
            starts = np.where(np.isfinite(sample.truth), sample.truth, SEED_DEPTH)
        yield sample, fitter.fit(fitter.pack(sample.batch), starts, held, keep_above)


def well_imaged(images: Images, min_amplitude: float = MIN_AMPLITUDE) -> np.ndarray:
    """Which of the fitted events pass the shape cuts."""
    sums = images.sums
    central = np.hypot(sums["amplitude_x"], sums["amplitude_y"]) <= MAX_NOMINAL_DISTANCE * sums["amplitude"]
    return images.total(((sums["amplitude"] >= min_amplitude) & central).astype(int)) >= 2
