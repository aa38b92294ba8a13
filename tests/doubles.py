"""Quick stand-ins for the physics, so that the plumbing around it can be tested many times over.

`python -m tests.doubles ARGS` is `modelana ARGS` with them in place. The environment steers them:
DOUBLE_DELAY (seconds that each batch or slab takes), DOUBLE_JOURNAL (a file in which each is noted as it starts),
DOUBLE_CRASH (the id of a run that kills its process) and DOUBLE_PIECE (bytes; splits small runs as large ones are).
"""

import os
import signal
import sys
import time
from types import SimpleNamespace

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # with threads, workers would be spawned afresh, without the doubles

import numpy as np

FITTED = (
    *("core_x", "core_y", "first_depth", "direction_error", "log_energy_error", "log_likelihood"),
    *("goodness", "shower_goodness", "background_goodness", "gammaness", "sharpness"),
)


def _work(*words):
    if journal := os.environ.get("DOUBLE_JOURNAL"):
        with open(journal, "a") as file:
            print(os.getpid(), *words, file=file)
    time.sleep(float(os.environ.get("DOUBLE_DELAY", "0")))


def compute_slab(instrument, telescope_type, settings, grid, zenith_index):
    _work("slab", zenith_index)
    return np.random.default_rng([zenith_index, settings.photons]).integers(-999, 999, grid.slab_shape, np.int16)


def calibrate(model, sims, shipped, progress=None, background=(), targets=()):
    n_events = sum(len(batch) for sim in [*sims, *background] for batch in sim.batches())
    calibrated = bool(sims) or model.instrument.name == "hess1"
    tables = {"calibrated": np.array(int(calibrated)), "learned_scale": np.array([1.0 + n_events]), "table": np.eye(3)}
    seen = [model.field_excess(batch.pointing_alt, batch.pointing_az) for sim in sims for batch in sim.batches()]
    return tables | ({"learned_field_excess": np.percentile(np.concatenate(seen), [0, 100])} if seen else {})


class Reconstructor:
    """Each result depends on the event's own charges, on the bank and on the calibration, and on nothing else."""

    def __init__(self, model, header):
        self.seconds = {"seeds": 0.0, "fit": 0.0, "goodness": 0.0}
        self._header = header
        self._scale = model.likelihood["learned_scale"][0] + 1e-6 * abs(model.banks[0].load_slab(1)).mean()

    def reconstruct(self, batch):
        assert not batch.truth
        _work("batch", self._header.run_id, *batch.event_id[:1], len(batch))
        if os.environ.get("DOUBLE_CRASH") == str(self._header.run_id):
            os.kill(os.getpid(), signal.SIGKILL)
        n = len(batch)
        pixels = np.array([telescope.n_pixels for telescope in self._header.array.telescopes])[batch.telescope]
        amplitude = np.add.reduceat(batch.charge.astype(float), np.cumsum(pixels) - pixels) if n else np.zeros(0)
        total = np.add.reduceat(amplitude, batch.first_image[:-1]) if n else np.zeros(0)
        return {
            "status": np.zeros(n, np.int32),
            "n_tels": np.diff(batch.first_image).astype(np.int32),
            "alt": batch.pointing_alt + np.sin(total),
            "az": batch.pointing_az + np.cos(7 * total),
            "energy": self._scale * np.abs(total) / 1000,
            **{name: 0.5 + 0.4 * np.sin(index * total) for index, name in enumerate(FITTED)},
            "null_goodness": np.full(n, 100.0),
            "covariance": total[:, None, None] * np.eye(6),
            "iterations": np.ones(n, np.int32),
            "tel_amplitude": amplitude,
            "tel_nominal_distance": np.ones(len(amplitude)),
            "tel_residual": 0.1 * np.sin(amplitude),
            "tel_impact": np.full(len(amplitude), 100.0),
        }


def survey_run(run, instrument, source_radius):
    """It reads every event, and finds nothing to measure."""
    from modelcli.optics.survey import joined

    list(run.batches())
    return joined([])


def _model(instrument, banks, likelihood_settings, fit_settings, likelihood=None, goodness=None, azimuth=180.0):
    parts = {"instrument": instrument, "banks": banks, "likelihood": likelihood, "goodness": goodness}

    def field_excess(alt, az):
        return instrument.field_across(90 - alt, az) - instrument.field_across(90 - alt, azimuth)

    return SimpleNamespace(**parts, field_excess=field_excess)


def _as_it_is(tables, *_):
    return tables


MODULES = {
    "modelcli.templates.generate": SimpleNamespace(compute_slab=compute_slab),
    "modelcli.templates.bank": SimpleNamespace(Bank=lambda grid, load: SimpleNamespace(grid=grid, load_slab=load)),
    "modelcli.training.calibrate_likelihood": SimpleNamespace(calibrate_likelihood=calibrate),
    "modelcli.training.calibrate_goodness": SimpleNamespace(calibrate_goodness=calibrate),
    "modelcli.optics.surveyor": SimpleNamespace(survey_run=survey_run),
    "modelcli.reco.model": SimpleNamespace(Model=_model),
    "modelcli.reco.learned": SimpleNamespace(lent_to=_as_it_is),
    "modelcli.reco.version_1": SimpleNamespace(upgraded_likelihood=_as_it_is, upgraded_goodness=_as_it_is),
    "modelcli.reco.reconstructor": SimpleNamespace(Reconstructor=Reconstructor),
}


def dask_setup(worker):
    """Dask calls this in a worker started with `--preload tests.doubles`."""
    sys.modules.update(MODULES)


if __name__ == "__main__":
    from modelcli.cli.main import main

    if piece := os.environ.get("DOUBLE_PIECE"):
        from modelcli.pipeline.batch import runner

        runner._LEAST_PIECE = int(piece)
    sys.modules.update(MODULES)
    main()
