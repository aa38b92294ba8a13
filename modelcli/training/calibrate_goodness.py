"""What calib-goodness computes."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from modelcli.instrument.events import Run
from modelcli.reco.classifier import classifier_inputs
from modelcli.reco.fit.workspace import DEPTH
from modelcli.reco.fitted_showers import (
    ERROR_GROUPS,
    SHOWER_CUT,
    SHOWER_QUANTILE,
    Showers,
    error_predictors,
    finish,
    group_error,
    scaled_goodness,
)
from modelcli.reco.fitter import poisson_tables_of
from modelcli.reco.goodness import mean_goodness
from modelcli.reco.model import Model, Tables, as_tables
from modelcli.training.boosting import held_out_scores, train_trees
from modelcli.training.brighter_sky import under_brighter_skies
from modelcli.training.calibrate_likelihood import is_built_in, no_progress
from modelcli.training.dark_pixels import pedestal_table
from modelcli.training.regression import fit_quantile, fit_scaling
from modelcli.training.samples import Sample, fit_samples, load_samples, well_imaged

log = logging.getLogger(__name__)

MIN_EVENTS = 300  # simulated gamma rays past the shape cuts, and for the classifier of hadrons too
ONE_SIGMA = 0.683
RADIUS_68 = {1: 1.0, 2: 1.515}  # in σ, by the number of axes
N_QUANTILES = 200
MAX_OFFSET = 2.0  # deg; hadrons from further out make cut-off images, which would tell the classifier their offset


class Fitted(NamedTuple):
    """The fitted showers of one batch, and which of them a calibration uses."""

    showers: Showers
    used: np.ndarray
    truth: np.ndarray
    shower_id: np.ndarray


def fit_all(model: Model, samples: Sequence[Sample]) -> list[Fitted]:
    """Every event twice: as it is, and under a brighter sky."""
    parts = []
    for sample, fits in fit_samples(model, [*samples, *under_brighter_skies(model.instrument, samples)]):
        showers = finish(model, fits)
        events = showers.images.events
        used = sample.wanted[events] & well_imaged(showers.images)
        parts.append(Fitted(showers, used, sample.truth[events], sample.shower[events]))
    return parts


def gather(parts: Sequence[Fitted], column: Callable[[Fitted], np.ndarray]) -> np.ndarray:
    return np.concatenate([column(part)[part.used] for part in parts])


def _count(parts: Sequence[Fitted]) -> int:
    return sum(int(part.used.sum()) for part in parts)


def _scaling(gammas: Sequence[Fitted], part: str, quantile: float) -> Tables:
    conditions = gather(gammas, lambda p: p.showers.images.conditions())
    values = gather(gammas, lambda p: mean_goodness(p.showers.images, part))
    return as_tables(f"learned_{part}", fit_scaling(conditions, values, quantile))


def _error_coefficients(gammas: Sequence[Fitted], group: slice, tables: Tables) -> np.ndarray:
    goodness = gather(gammas, lambda p: scaled_goodness(p.showers, "shower", tables))
    predictors = gather(
        gammas, lambda p: error_predictors(p.showers, group, scaled_goodness(p.showers, "shower", tables))
    )
    miss = np.linalg.norm(gather(gammas, lambda p: p.showers.parameters - p.truth)[:, group], axis=1)
    pull = (
        miss / gather(gammas, lambda p: group_error(p.showers.covariance, group)) / RADIUS_68[group.stop - group.start]
    )
    known = np.isfinite(pull) & (goodness < SHOWER_CUT + 1)
    if known.sum() < MIN_EVENTS / 2:  # as for the depth, where a simulation does not record it
        return np.zeros(predictors.shape[1])
    return fit_quantile(predictors[known], np.log(pull[known] + 1e-9), ONE_SIGMA)


def training_set(gammas: Sequence[Fitted], hadrons: Sequence[Fitted]) -> tuple[np.ndarray, ...]:
    """The classifier's inputs, which rows are gamma rays (the first), the inputs' directions, and each row's shower."""

    def inputs(part: Fitted) -> tuple[np.ndarray, np.ndarray]:
        return classifier_inputs(part.showers.images, part.showers.parameters[:, DEPTH], part.showers.systems)

    both = [*gammas, *hadrons]
    rows = gather(both, lambda p: inputs(p)[0])
    return rows, np.arange(len(rows)) < _count(gammas), inputs(gammas[0])[1], gather(both, lambda p: p.shower_id)


def central(parts: Sequence[Fitted]) -> list[Fitted]:
    return [p._replace(used=p.used & (np.hypot(*p.showers.parameters[:, :2].T) < MAX_OFFSET)) for p in parts]


def _classifier(gammas: Sequence[Fitted], hadrons: Sequence[Fitted]) -> Tables:
    rows, is_gamma, monotone, shower = training_set(gammas, hadrons)
    scores = held_out_scores(rows, is_gamma, monotone, shower)[is_gamma]
    conditions = gather(gammas, lambda p: p.showers.images.conditions())
    scaling = fit_scaling(conditions, scores, 0.3)
    quantiles = np.quantile(scaling.apply(scores, conditions), (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES)
    trees = as_tables("learned_trees", train_trees(rows, is_gamma, monotone))
    return trees | as_tables("learned_score", scaling) | {"learned_score_quantiles": quantiles}


def calibrate_goodness(
    model: Model, sims: Sequence[Run], shipped: Tables, progress: Callable[[str], None] = no_progress
) -> Tables:
    """The pedestal correction; from simulated runs also the scaling, errors and classifier, or else `shipped`'s."""
    progress("simulating pedestals")
    pedestals = pedestal_table(model.instrument.types, model.learned, poisson_tables_of(model))
    tables = (
        shipped | as_tables("pedestal", pedestals) | {"calibrated": np.array(int(is_built_in(model) and bool(shipped)))}
    )
    if not sims:
        return tables

    progress("fitting gamma rays")
    model = dataclasses.replace(model, goodness=tables)
    gammas = fit_all(model, load_samples(sims))
    if _count(gammas) // 2 < MIN_EVENTS:
        log.warning(
            "only %d simulated gamma rays pass the shape cuts, and scaling the goodness takes %d; "
            "the scaling for H.E.S.S. I is used", _count(gammas) // 2, MIN_EVENTS,
        )  # fmt: skip
        return tables
    tables |= _scaling(gammas, "shower", SHOWER_QUANTILE) | _scaling(gammas, "background", 0.5)
    if model.learned:  # the paper's errors stay as the fit gives them
        tables["learned_errors"] = np.array([_error_coefficients(gammas, group, tables) for group in ERROR_GROUPS])

    progress("fitting hadrons")
    gammas, hadrons = central(gammas), central(fit_all(model, load_samples(sims, hadrons=True)))
    if min(_count(gammas), _count(hadrons)) // 2 >= MIN_EVENTS:
        progress("training the classifier")
        tables |= _classifier(gammas, hadrons)
    else:
        log.warning(
            "training the classifier takes %d gamma rays and as many hadrons past the shape cuts, within %g deg of "
            "the pointing; gammaness comes from the one for H.E.S.S. I", MIN_EVENTS, MAX_OFFSET,
        )  # fmt: skip
    return tables | {"calibrated": np.array(1)}
