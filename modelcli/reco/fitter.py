"""A model made ready for the telescopes of one run."""

import time
from functools import lru_cache

import numpy as np

from modelcli.errors import InputError
from modelcli.instrument.events import EventBatch, RunHeader
from modelcli.instrument.matching import match_types
from modelcli.kernel import announce_compiling
from modelcli.likelihood.correction import correct_templates, no_correction
from modelcli.likelihood.poisson import TABLE_SHAPES, PoissonTables
from modelcli.likelihood.student import poisson_like_network, starting_network
from modelcli.reco.fit.event import Limits
from modelcli.reco.fit.loop import TIMED, Fits, Request, empty_fits, fit_events
from modelcli.reco.fit.minimise import Controls
from modelcli.reco.fit.objective import Objective
from modelcli.reco.fit.packing import Events, pack_cameras, pack_events
from modelcli.reco.fit.workspace import N_SHOWER, workspace_for
from modelcli.reco.model import Model, from_tables, stored_like
from modelcli.reco.pedestal_correction import PedestalTable, corrections_for
from modelcli.reco.refinement import KEEP_ABOVE
from modelcli.status import Status
from modelcli.templates.bank import Templates, load_templates, zenith_pairs

ZENITH_MARGIN = 0.5  # deg past the grid's ends that still count as inside
FIELD_MARGIN = 2.0  # deg past a camera's furthest pixel
# A weak pull on the depth (peak, and 1/σ below and above) keeps faint images from sliding along their axes.
DEPTH_PRIOR, NO_PRIOR = (1.0, 0.5, 0.4), (0.0, 0.0, 0.0)
PAPER_CORE_ROWS = 3


def poisson_tables_of(model: Model) -> PoissonTables:
    """Empty for the learned term, which reads none."""
    if model.learned:
        return PoissonTables(np.empty((0,) * 5, np.float32), np.empty((0,) * 4, np.float32))
    tables = from_tables(PoissonTables, "poisson", model.likelihood)
    if tables is None or tuple(table.shape for table in tables) != TABLE_SHAPES:
        raise InputError("the calibration lacks the tables of the paper's likelihood; run calib-likelihood --force")
    return tables


def objective_for(model: Model, templates: Templates) -> Objective:
    if model.learned:
        network = stored_like(starting_network(), "learned_density", model.likelihood) or starting_network()
        return Objective(templates, True, poisson_tables_of(model), network, DEPTH_PRIOR)
    return Objective(templates, False, poisson_tables_of(model), poisson_like_network(), NO_PRIOR)


@lru_cache(maxsize=1)
def _loaded(model: Model, low: int, high: int) -> Objective:
    templates = load_templates(model.banks, (low, high))
    if correction := stored_like(no_correction(), "learned_correction", model.likelihood):
        correct_templates(templates, correction)
    return objective_for(model, templates)


class Fitter:
    """Finds the likelihood's maximum for each event of a batch."""

    def __init__(self, model: Model, header: RunHeader) -> None:
        self.model, self.header, self.seconds = model, header, dict.fromkeys(TIMED, 0.0)
        kinds, types = match_types(model.instrument, header.array), model.instrument.types
        throughput = model.likelihood.get("throughput", np.ones(len(types)))
        scales = [
            throughput[k] * t.optical_efficiency * (t.mirror_area * t.pixel_area) / (own.mirror_area * own.pixel_area)
            for t, k, own in zip(header.array.telescopes, kinds, (types[k] for k in kinds), strict=True)
        ]
        self.cameras = pack_cameras(header.array, kinds, np.array(scales))
        zenith = model.banks[0].grid.zenith
        self.zenith_range = max(zenith[0] - ZENITH_MARGIN, 0.0), zenith[-1] + ZENITH_MARGIN
        field = float(np.hypot(self.cameras.x, self.cameras.y).max()) + FIELD_MARGIN
        highest, lowest = np.cos(np.radians(self.zenith_range)).tolist()
        self.limits = Limits(lowest, highest, field)

    def pack(self, batch: EventBatch) -> Events:
        return pack_events(batch, self.cameras, self.header.pedestals)

    def objective(self, pair: np.ndarray) -> Objective:
        """For the pointings that use these two zenith nodes."""
        return _loaded(self.model, *pair.tolist())

    def fit(
        self,
        events: Events,
        starts: np.ndarray | None = None,
        held: tuple[int, ...] = (),
        keep_above: float | None = None,
    ) -> Fits:
        """Fit from seeds, or from `starts` with the `held` parameters fixed there."""
        model, fits, settings = self.model, empty_fits(events), self.model.fit_settings
        iterations = settings.max_iterations if len(held) < N_SHOWER else 0
        controls = Controls(iterations, float(settings.tolerance), np.isin(np.arange(N_SHOWER), held))
        starts = (
            np.full(fits.shower.shape, np.nan) if starts is None else np.array(starts, float).reshape(fits.shower.shape)
        )
        if keep_above is None:
            keep_above = KEEP_ABOVE if model.learned else np.inf
        request = Request(controls, self.limits, starts, float(keep_above))
        table = from_tables(PedestalTable, "pedestal", model.goodness)
        corrections = corrections_for(events, table, 0 if model.learned else PAPER_CORE_ROWS)

        zenith, (low, high) = np.degrees(np.arccos(events.axes[:, 2, 2].clip(-1, 1))), self.zenith_range
        fits.status[(zenith < low - self.limits.max_offset) | (zenith > high + self.limits.max_offset)] = (
            Status.ZENITH_BEYOND_GRID
        )
        fits.status[~(np.isfinite(events.axes).all(axis=(1, 2)) & (zenith < 90))] = Status.NO_POINTING
        fits.status[:] = np.where(events.status == Status.GOOD, fits.status, events.status)
        usable = np.flatnonzero(fits.status == Status.GOOD)
        pairs, work, spent = zenith_pairs(model.banks[0].grid, zenith[usable]), workspace_for(self.cameras, events), 0.0
        for pair in np.unique(pairs, axis=0):
            objective, chosen = self.objective(pair), usable[(pairs == pair).all(axis=1)]
            announce_compiling(fit_events)
            began = time.perf_counter()
            fit_events(work, self.cameras, events, chosen, objective, corrections, request, fits)
            spent += time.perf_counter() - began
        for name, share in zip(TIMED, fits.ticks / max(fits.ticks.sum(), 1), strict=True):
            self.seconds[name] += float(share) * spent
        return fits
