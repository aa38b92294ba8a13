"""From the likelihood's maxima to the final parameters, their errors and the discriminating variables."""

from typing import NamedTuple

import numpy as np

from modelcli.likelihood.network import Network
from modelcli.reco.classifier import Trees, classifier_inputs, score
from modelcli.reco.fit.loop import Fits
from modelcli.reco.fit.workspace import DEPTH, N_SHOWER
from modelcli.reco.goodness import Images, Scaling, mean_goodness
from modelcli.reco.model import Model, Tables, from_tables, stored_like
from modelcli.reco.refinement import Step, project, starting_refinement

# Direction, core, ln E and depth: the errors of each group are scaled together.
ERROR_GROUPS = (slice(0, 2), slice(2, 4), slice(4, 5), slice(5, 6))
# The whole step would draw the depth toward that of gamma rays, and hide that electrons and hadrons differ.
STEP_TAKEN = np.array([1, 1, 1, 1, 1, 0.3])
# The scaled ShowerGoodness of gamma rays has this quantile at this value, as in the paper (4.3), and this spread.
SHOWER_QUANTILE, SHOWER_CUT, GOODNESS_SPREAD = 0.7, 0.6, 0.6


class Showers(NamedTuple):
    """The events of a batch that have a good fit."""

    images: Images
    parameters: np.ndarray  # (event, N_SHOWER)
    covariance: np.ndarray  # not yet calibrated
    maximum: np.ndarray  # the parameters before the last step
    maximum_covariance: np.ndarray
    systems: np.ndarray | None  # of reco/refinement.py, if that step was taken


def finish(model: Model, fits: Fits) -> Showers:
    """Take the last step, where the model has one."""
    images = Images(fits.images, fits.sums)
    refinement = stored_like(starting_refinement(), "learned_refinement", model.likelihood)
    shower, covariance = fits.shower[images.events], fits.covariance[images.events]
    if refinement is None:
        return Showers(images, shower, covariance, shower, covariance, None)
    systems = project(images.records, fits.pixels, Network(*refinement[4:]), np.empty((0, 0), np.float32))
    step = Step(refinement, images.records, systems, shower[:, DEPTH])
    refined = shower + step.move * STEP_TAKEN
    return Showers(images, refined, step.covariance, shower, covariance, systems)


def scaled_goodness(showers: Showers, part: str, tables: Tables) -> np.ndarray:
    """ShowerGoodness or BackgroundGoodness."""
    raw, scaling = mean_goodness(showers.images, part), from_tables(Scaling, f"learned_{part}", tables)
    if scaling is None:
        return raw
    return GOODNESS_SPREAD * scaling.apply(raw, showers.images.conditions()) + (SHOWER_CUT if part == "shower" else 0)


def gammaness(showers: Showers, tables: Tables) -> np.ndarray:
    """The share of gamma rays of like brightness that the classifier scores lower; NaN if there is no classifier."""
    trees, scaling = from_tables(Trees, "learned_trees", tables), from_tables(Scaling, "learned_score", tables)
    if trees is None or scaling is None:
        return np.full(len(showers.parameters), np.nan)
    inputs, _ = classifier_inputs(showers.images, showers.parameters[:, DEPTH], showers.systems)
    scaled, quantiles = (
        scaling.apply(score(trees, inputs), showers.images.conditions()),
        tables["learned_score_quantiles"],
    )
    shares = (np.arange(len(quantiles)) + 0.5) / len(quantiles)
    return np.where(
        scaled < quantiles[0],
        shares[0] * np.exp(np.minimum(scaled - quantiles[0], 0)),
        np.interp(scaled, quantiles, shares),
    )


def group_error(covariance: np.ndarray, group: slice) -> np.ndarray:
    """1σ for one axis of a group of parameters."""
    return np.sqrt(np.einsum("ijj->ij", covariance)[:, group].mean(axis=1))


def error_predictors(showers: Showers, group: slice, shower_goodness: np.ndarray) -> np.ndarray:
    """What the factor on a group's errors is linear in, as a logarithm."""
    error, images = group_error(showers.covariance, group), showers.images
    moved = np.linalg.norm((showers.parameters - showers.maximum)[:, group], axis=1)
    typical = np.array([0.04, 0.04, 8.0, 8.0, 0.08, 0.5])[group.start]
    return np.column_stack(
        [
            np.ones(len(error)),
            np.log(error / typical).clip(-3, 3),
            np.log(group_error(showers.maximum_covariance, group) / error).clip(-3, 3),
            np.log1p(moved / error).clip(0, 3),
            images.mean(images.log_amplitude).clip(3.5, 9.5) - 5.5,
            shower_goodness.clip(-1.5, 2.5),
            showers.parameters[:, DEPTH].clip(-1, 5) - 1.5,
            images.mean(images.records["impact"]).clip(50, 400) / 100 - 2,
            images.mean(images.log_noise),
        ]
    )


def calibrated_covariance(showers: Showers, shower_goodness: np.ndarray, tables: Tables) -> np.ndarray:
    """The covariance, with each group's errors scaled to hold 68% of simulated gamma rays."""
    factors = np.ones((len(showers.parameters), N_SHOWER))
    for group, coefficients in zip(ERROR_GROUPS, tables.get("learned_errors", ()), strict=False):
        log_factor = (error_predictors(showers, group, shower_goodness) * coefficients).sum(axis=1)
        factors[:, group] = np.exp(log_factor)[:, None]
    return showers.covariance * factors[:, :, None] * factors[:, None, :]
