"""The Hillas parameters from which the fit started, as columns of a reco file."""

import numpy as np

from modelcli.reco.fit.workspace import (
    AMPLITUDE,
    AXIS_X,
    AXIS_Y,
    CENTRE_X,
    CENTRE_Y,
    GRADIENT,
    GRADIENT_ERROR,
    LEAKAGE,
    LENGTH,
    SKEWNESS,
    WIDTH,
)


def hillas_columns(ellipses: np.ndarray, source: np.ndarray) -> dict[str, np.ndarray]:
    """`ellipses` (image, N_ELLIPSE) are those of the loosest cleaning; an image that it leaves empty has NaN.

    An ellipse's axis has no sense of its own. Here it points away from `source` (image, 2), the fitted direction in
    deg, which gives the skewness and the time gradient their signs.
    """
    axis = ellipses[:, [AXIS_X, AXIS_Y]]
    from_source = ellipses[:, [CENTRE_X, CENTRE_Y]] - source
    sense = np.where((axis * from_source).sum(axis=1) < 0, -1.0, 1.0)
    is_timed = ellipses[:, GRADIENT_ERROR] > 0
    parameters = {
        "intensity": ellipses[:, AMPLITUDE],
        "length": ellipses[:, LENGTH],
        "width": ellipses[:, WIDTH],
        "skewness": sense * ellipses[:, SKEWNESS],
        "leakage": ellipses[:, LEAKAGE],
        "time_gradient": np.where(is_timed, sense * ellipses[:, GRADIENT], np.nan),
    }
    has_image = ellipses[:, AMPLITUDE] > 0
    return {f"tel_hillas_{name}": np.where(has_image, values, np.nan) for name, values in parameters.items()}
