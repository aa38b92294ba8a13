"""Learning how the images' time gradients go with the impact."""

import numpy as np
from scipy.optimize import minimize

from modelcli.likelihood.timing import DEGREES_OF_FREEDOM, Timing, geometric_timing, gradient_variance
from modelcli.reco.fit.workspace import AXIS_X, AXIS_Y, GRADIENT, GRADIENT_ERROR, LENGTH, TIME_SCATTER
from modelcli.reco.learned import Learned

MIN_IMAGES, MAX_IMAGES = 500, 20_000  # with pulse times


def _fit_type(images: np.ndarray, knots: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The likeliest gradients and ln of their spreads, shaped (2, knot). Knots that no image reaches keep `start`."""
    images = images[:: len(images) // MAX_IMAGES + 1]
    ellipse, scale = images["ellipse"].T.copy(), images["impact_scale"]
    aligned = (ellipse[[AXIS_X, AXIS_Y]] * images["chain"][:, 0, :2].T).sum(axis=0)
    shares = np.array([np.interp(images["impact"], knots, unit) for unit in np.eye(len(knots))])

    def cost(values: np.ndarray) -> float:
        gradient, log_spread = values.reshape(start.shape)
        variance = gradient_variance(np.exp(log_spread) @ shares, *ellipse[[GRADIENT_ERROR, LENGTH, TIME_SCATTER]])
        miss = gradient @ shares * aligned / scale - ellipse[GRADIENT]
        terms = (DEGREES_OF_FREEDOM + 1) * np.log1p(miss**2 / (variance * DEGREES_OF_FREEDOM)) + np.log(variance)
        return (terms.sum() + 0.2 * ((gradient - start[0]) ** 2).sum() + 5 * ((log_spread - start[1]) ** 2).sum()) / 100

    return minimize(cost, start.ravel(), method="L-BFGS-B").x.reshape(start.shape)


def learn_timing(images: np.ndarray, learned: Learned, n_types: int) -> Timing | None:
    """From FITTED_IMAGE records at the true direction and core. With too few times, what was known before."""
    timed = images[(images["ellipse"][:, GRADIENT_ERROR] > 0) & (images["impact"] > 0)]
    if len(timed) < MIN_IMAGES:
        return learned.timing
    knots, gradients, spreads = learned.timing or geometric_timing(learned.ranges.pool_edge, n_types)
    starts = np.stack([gradients, np.log(spreads)], axis=1)
    found = np.array([_fit_type(timed[timed["kind"] == kind], knots, start) for kind, start in enumerate(starts)])
    return Timing(knots, found[:, 0].copy(), np.exp(found[:, 1]))
