"""Linear quantile regression."""

import numpy as np

from modelcli.reco.goodness import Scaling

NARROW = 0.15  # of the range that an earlier scaling allows: a condition that varies less cannot be learned anew
RIDGE = 3.0  # events' worth of pull toward zero on each coefficient but the first, the constant


def fit_quantile(predictors: np.ndarray, values: np.ndarray, quantile: float) -> np.ndarray:
    """The coefficients of the plane below which that share of the values lies, by reweighted least squares."""
    scale = np.median(np.abs(values - np.median(values))) + 1e-12
    ridge, weight = (
        np.diag([0.0] + [RIDGE * 0.1 / scale] * (predictors.shape[1] - 1)),
        np.full(len(values), 0.5 / scale),
    )
    for _ in range(60):
        pull = predictors.T @ (weight * values + quantile - 0.5)
        coefficients = np.linalg.solve((predictors.T * weight) @ predictors + ridge, pull)
        weight = 0.5 / (np.abs(values - predictors @ coefficients) + 0.02 * scale)
    return coefficients


def fit_scaling(conditions: np.ndarray, values: np.ndarray, quantile: float) -> Scaling:
    """Centre on a quantile. The spread is the σ of a normal distribution with the same median deviation."""
    distance = np.abs(values - conditions @ fit_quantile(conditions, values, 0.5))
    log_spread = fit_quantile(conditions, np.log(distance / 0.6745 + 1e-9), 0.5)
    # A condition that hardly varied has a coefficient of no meaning, which must not be followed far.
    low, high = conditions.min(axis=0), conditions.max(axis=0)
    limits = np.array([low - (high - low) / 2, high + (high - low) / 2])
    return Scaling(fit_quantile(conditions, values, quantile), log_spread, limits)


def refit_scaling(conditions: np.ndarray, values: np.ndarray, quantile: float, before: Scaling | None) -> Scaling:
    """As `fit_scaling`, but a condition that hardly varies here, as the pointing may not, keeps its effect `before`."""
    if before is None or not np.isfinite(before.limits).all():
        return fit_scaling(conditions, values, quantile)
    kept = np.ptp(np.quantile(conditions, [0.01, 0.99], axis=0), axis=0) < NARROW * np.ptp(before.limits, axis=0)
    found = fit_scaling(conditions[:, ~kept], values, quantile)
    scaling = Scaling(*(np.array(table, float) for table in before))
    for mine, new in zip(scaling, found, strict=True):
        mine[..., ~kept] = new
    # What the kept conditions add here, the new fit has counted already.
    for mine in (scaling.centre, scaling.log_spread):
        added = conditions[:, kept] @ mine[kept]
        mine[~kept] -= np.linalg.lstsq(conditions[:, ~kept], added, rcond=1e-3)[0]
    return scaling
