"""From the likelihood's maxima to the final parameters, their errors and the discriminating variables."""

from typing import NamedTuple

import numpy as np

from modelcli.likelihood.network import Network
from modelcli.reco.classifier import Trees, classifier_inputs, score
from modelcli.reco.cuts import STANDARD_GOODNESS
from modelcli.reco.description import Description, describe, leverage_of
from modelcli.reco.fit.loop import Fits
from modelcli.reco.fit.workspace import DEPTH, LOG_ENERGY, N_SHOWER
from modelcli.reco.goodness import Images, Scaling, mean_goodness
from modelcli.reco.learned import learned_of
from modelcli.reco.model import Model, Tables, from_tables
from modelcli.reco.posterior import GROUPS, N_MOVED, TURNED, Options, group_error, options_for, read_outputs
from modelcli.reco.refinement import pose, project, solve_step
from modelcli.reco.set_network import Ensemble, run_ensemble
from modelcli.reco.sharpness import sharpness_conditions

# Direction, core, ln E and depth: the errors of each group are scaled together.
ERROR_GROUPS = (*GROUPS, slice(DEPTH, N_SHOWER))
N_ERROR_PREDICTORS = 14
TYPICAL = (0.04, 0.04, 8.0, 8.0, 0.08, 0.5)  # errors, which only centre a predictor
# The whole step would draw the depth toward that of gamma rays, and hide that electrons and hadrons differ.
STEP_TAKEN = np.array([1, 1, 1, 1, 1, 0.3])
# The scaled ShowerGoodness of gamma rays has this quantile at this value, as in the paper (4.3), and this spread.
SHOWER_QUANTILE, SHOWER_CUT, GOODNESS_SPREAD = 0.7, STANDARD_GOODNESS, 0.6


class Showers(NamedTuple):
    """The events of a batch that have a good fit."""

    images: Images
    parameters: np.ndarray  # (event, N_SHOWER)
    covariance: np.ndarray  # not yet calibrated
    maximum: np.ndarray  # the parameters before the last step
    maximum_covariance: np.ndarray
    # The rest come with the least-squares step, and with the network after it.
    systems: np.ndarray | None = None  # of refinement.py
    description: Description | None = None
    options: Options | None = None
    log_error: np.ndarray | None = None  # (event, group): what the network expects, over what the step did
    doubt: np.ndarray | None = None  # the chance that the other reading is right


def take_step(model: Model, fits: Fits, is_supplement: bool = False) -> Showers:
    """The least-squares step, where the model has one. For `is_supplement`, see `Images`."""
    learned = learned_of(model)
    images, refinement = Images(fits, learned), learned.refinement
    images.is_supplement = is_supplement
    shower, covariance = fits.shower[images.events], fits.covariance[images.events]
    if refinement is None or not len(shower):
        return Showers(images, shower, covariance, shower, covariance)
    weights, no_detail = Network(refinement.hidden, refinement.output), np.empty((0, 0), np.float32)
    systems = project(images.records, fits.pixels, weights, learned.ranges, no_detail)
    problem = pose(images.records, learned.ranges, learned.type_code)
    step = solve_step(refinement, problem, systems, shower[:, DEPTH], images.total)
    refined, leverage = shower + step.move * STEP_TAKEN, leverage_of(images, step)
    description, options = describe(images, fits, systems, step, leverage), options_for(images, refined, step, leverage)
    return Showers(images, refined, step.covariance, shower, covariance, systems, description, options)


def finish(model: Model, fits: Fits, is_supplement: bool = False) -> Showers:
    """Take the step and ask the network, as far as the model has them."""
    with np.errstate(invalid="ignore"):  # rounding can spoil an event's matrices; its status will say so
        showers = take_step(model, fits, is_supplement)
    network, images = from_tables(Ensemble, "learned_posterior", model.likelihood), showers.images
    if network is None or showers.description is None or showers.options is None:
        return showers
    outputs = run_ensemble(network, showers.description.inputs, images.count)
    readings = read_outputs(showers.options, *outputs, images.total)
    (move, log_error), signs = readings.likelier(), np.where(readings.log_odds[:, None] > 0, TURNED, 1)
    parameters = showers.parameters.copy()
    parameters[:, :N_MOVED] += move
    parameters[:, LOG_ENERGY] += model.likelihood.get("learned_energy_shift", 0.0)
    return showers._replace(
        parameters=parameters,
        covariance=showers.covariance * signs[:, :, None] * signs[:, None, :],
        log_error=log_error - np.log(showers.options.error),
        doubt=0.5 - 0.5 * np.tanh(np.abs(readings.log_odds) / 2),
    )


def scaled_goodness(showers: Showers, part: str, tables: Tables) -> np.ndarray:
    """ShowerGoodness or BackgroundGoodness."""
    raw, scaling = mean_goodness(showers.images, part), from_tables(Scaling, f"learned_{part}", tables)
    if scaling is None:
        return raw
    return GOODNESS_SPREAD * scaling.apply(raw, showers.images.conditions()) + (SHOWER_CUT if part == "shower" else 0)


def gamma_score(showers: Showers, trees: Trees, network: Ensemble | None) -> np.ndarray:
    """The log-odds for a gamma ray: the mean of the trees' and the network's."""
    by_trees = score(trees, classifier_inputs(showers.images, showers.parameters[:, DEPTH], showers.systems)[0])
    if network is None or showers.description is None:
        return by_trees
    return (by_trees + run_ensemble(network, showers.description.inputs, showers.images.count)[1][:, 0]) / 2


def gammaness(showers: Showers, tables: Tables) -> np.ndarray:
    """The share of gamma rays of like brightness that the classifier scores lower; NaN if there is no classifier."""
    trees, scaling = from_tables(Trees, "learned_trees", tables), from_tables(Scaling, "learned_score", tables)
    if trees is None or scaling is None or not len(showers.parameters):
        return np.full(len(showers.parameters), np.nan)
    scores = gamma_score(showers, trees, from_tables(Ensemble, "learned_classifier", tables))
    return _share_below(scaling.apply(scores, showers.images.conditions()), tables["learned_score_quantiles"])


def sharpness(showers: Showers, direction_error: np.ndarray, tables: Tables) -> np.ndarray:
    """The share of gamma rays of like energy and pointing that have a larger error; NaN if that was not learned."""
    scaling = from_tables(Scaling, "learned_sharpness", tables)
    if scaling is None:
        return np.full(len(direction_error), np.nan)
    conditions = sharpness_conditions(showers.images, showers.parameters[:, LOG_ENERGY])
    return _share_below(scaling.apply(-np.log(direction_error), conditions), tables["learned_sharpness_quantiles"])


def _share_below(scaled: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    shares = (np.arange(len(quantiles)) + 0.5) / len(quantiles)
    return np.where(
        scaled < quantiles[0],
        shares[0] * np.exp(np.minimum(scaled - quantiles[0], 0)),
        np.interp(scaled, quantiles, shares),
    )


def error_predictors(showers: Showers, group: slice, shower_goodness: np.ndarray) -> np.ndarray:
    """What the factor on a group's errors is linear in, as a logarithm."""
    error, images = group_error(showers.covariance, group), showers.images
    moved = np.linalg.norm((showers.parameters - showers.maximum)[:, group], axis=1)
    typical, index, zeros = TYPICAL[group.start], ERROR_GROUPS.index(group), np.zeros(len(error))
    variances = np.linalg.eigvalsh(np.nan_to_num(showers.covariance[:, group, group])).clip(1e-30)
    return np.column_stack(
        [
            np.ones(len(error)),
            np.log(error / typical).clip(-3, 3),
            np.log(group_error(showers.maximum_covariance, group) / error).clip(-3, 3),
            np.log1p(moved / error).clip(0, 3),
            images.mean(images.log_amplitude).clip(3.5, 9.5) - 5.5,
            shower_goodness.clip(-1.5, 2.5),
            showers.parameters[:, DEPTH].clip(-1, 5) - 1.5,
            (images.mean(images.records["impact"]) / images.ranges.pool_edge).clip(0.4, 3.2) / 0.8 - 2,
            images.mean(images.log_noise),
            zeros if showers.log_error is None or group not in GROUPS else showers.log_error[:, index],
            zeros if showers.doubt is None else showers.doubt,
            np.log(variances[:, -1] / variances[:, 0]).clip(0, 6) / 2,
            images.count == 1,
            zeros + images.is_supplement,
        ]
    )


def calibrated_covariance(showers: Showers, shower_goodness: np.ndarray, tables: Tables) -> np.ndarray:
    """The covariance, with each group's errors scaled to hold 68% of simulated gamma rays."""
    factors = np.ones((len(showers.parameters), N_SHOWER))
    for group, coefficients in zip(ERROR_GROUPS, tables.get("learned_errors", ()), strict=False):
        log_factor = (error_predictors(showers, group, shower_goodness) * coefficients).sum(axis=1)
        factors[:, group] = np.exp(log_factor)[:, None]
    return showers.covariance * factors[:, :, None] * factors[:, None, :]
