"""What calib-goodness computes."""

import dataclasses
import logging
from collections.abc import Callable, Sequence

import numpy as np

from modelcli.instrument.events import Run
from modelcli.reco.fitted_showers import ERROR_GROUPS, SHOWER_CUT, SHOWER_QUANTILE, error_predictors, scaled_goodness
from modelcli.reco.fitter import poisson_tables_of
from modelcli.reco.goodness import N_OF_EVENT, mean_goodness
from modelcli.reco.model import Model, Tables, as_tables
from modelcli.reco.posterior import GROUPS, group_error
from modelcli.training.calibrate_likelihood import no_progress
from modelcli.training.dark_pixels import pedestal_table
from modelcli.training.fitted import Fitted, central, count_used, fit_all, gather
from modelcli.training.regression import fit_quantile, fit_scaling
from modelcli.training.samples import is_held_out, read_samples

log = logging.getLogger(__name__)

MIN_EVENTS = 300  # simulated gamma rays past the shape cuts, and for the classifier of hadrons too
MAX_EVENTS = 80_000  # of either kind
ONE_SIGMA = 0.683
RADIUS_68 = {1: 1.0, 2: 1.515}  # in σ, by the number of axes
CLASSIFIER = ("learned_trees", "learned_classifier", "learned_score")  # how its tables' names begin


def _scaling(gammas: Sequence[Fitted], part: str, quantile: float) -> Tables:
    conditions = gather(gammas, lambda p: p.showers.images.conditions())
    values = gather(gammas, lambda p: mean_goodness(p.showers.images, part))
    scaling = fit_scaling(conditions, values, quantile)
    # Supplements tell how the pointing matters. On the rest, the full simulation has the last word.
    full = ~gather(gammas, lambda p: np.full(len(p.used), p.showers.images.is_supplement))
    if MIN_EVENTS <= full.sum() < len(full):
        left_over = (values - conditions @ scaling.centre)[full]
        scaling.centre[:N_OF_EVENT] += fit_quantile(conditions[full, :N_OF_EVENT], left_over, quantile)
    return as_tables(f"learned_{part}", scaling)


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
    unseen = known & is_held_out(gather(gammas, lambda p: p.shower_id))
    if unseen.sum() >= MIN_EVENTS and group in GROUPS:
        known = unseen
    if known.sum() < MIN_EVENTS / 2:  # as for the depth, where a simulation does not record it
        return np.zeros(predictors.shape[1])
    return fit_quantile(predictors[known], np.log(pull[known] + 1e-9), ONE_SIGMA)


def _without_classifier(tables: Tables) -> Tables:
    return {name: table for name, table in tables.items() if not name.startswith(CLASSIFIER)}


def calibrate_goodness(
    model: Model,
    sims: Sequence[Run],
    shipped: Tables,
    progress: Callable[[str], None] = no_progress,
    background: Sequence[Run] = (),
) -> Tables:
    """The pedestal correction; from simulated runs also the scaling, errors and classifier, or else `shipped`'s.

    All events of the `background` runs count as hadrons, unless their truth says otherwise.
    """
    progress("simulating pedestals")
    pedestals = pedestal_table(model.instrument.types, model.learned, poisson_tables_of(model))
    known, lender = model.instrument.is_built_in and bool(shipped), model.instrument.relative
    tables = shipped | as_tables("pedestal", pedestals) | {"calibrated": np.array(int(known))}
    if not sims:
        return tables

    progress("fitting gamma rays")
    model = dataclasses.replace(model, goodness=tables)
    gammas = fit_all(model, read_samples(sims, MAX_EVENTS))
    if count_used(gammas, with_copies=False) < MIN_EVENTS:
        log.warning(
            "only %d simulated gamma rays pass the shape cuts, and scaling the goodness takes %d; "
            "the scaling that ships for %s is used", count_used(gammas, with_copies=False), MIN_EVENTS, lender,
        )  # fmt: skip
        return tables
    tables |= _scaling(gammas, "shower", SHOWER_QUANTILE) | _scaling(gammas, "background", 0.5)
    if model.learned:  # the paper's errors stay as the fit gives them
        tables["learned_errors"] = np.array([_error_coefficients(gammas, group, tables) for group in ERROR_GROUPS])

    progress("fitting hadrons")
    hadrons = central(fit_all(model, read_samples([*sims, *background], MAX_EVENTS, hadrons=True)))
    gammas = central(gammas)
    if min(count_used(gammas, with_copies=False), count_used(hadrons, with_copies=False)) >= MIN_EVENTS:
        from modelcli.training.learn_classifier import learn_classifier

        progress("training the classifier")
        tables = _without_classifier(tables) | learn_classifier(gammas, hadrons, is_observed=bool(background))
    else:
        outcome = f"gammaness comes from the one that ships for {lender}" if known else "gammaness will be NaN"
        log.warning(
            "training the classifier takes %d gamma rays and as many hadrons past the shape cuts, from simulations or "
            "--background; %s", MIN_EVENTS, outcome,
        )  # fmt: skip
        tables = tables if known else _without_classifier(tables)
    return tables | {"calibrated": np.array(1)}
