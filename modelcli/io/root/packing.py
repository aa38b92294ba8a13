"""How the columns of a reco or selected file are stored in half their bytes, and brought back.

The fit works in single precision, and no result is known to better than a part in a thousand. So its results are
stored with 32 bits, and a covariance without the half that mirrors the other.
"""

import numpy as np

FITTED = frozenset(
    {
        *("alt", "az", "ra", "dec", "energy", "core_x", "core_y", "first_depth", "covariance"),
        *("direction_error", "log_energy_error", "log_likelihood", "gammaness", "sharpness"),
        *("goodness", "shower_goodness", "background_goodness", "null_goodness"),
    }
)
# These keep their type, since in 32 bits a reader's small angle between two directions would be lost. Their last bits
# are zeros, which take no room.
_DIRECTION = frozenset({"alt", "az", "ra", "dec"})
_POINTING = frozenset({"pointing_ra", "pointing_dec"})
_POINTING_STEP = 2.0**-22  # deg, under a milliarcsecond; the digits below it are noise that does not compress
_N_PARAMETERS = 6
_ROWS, _COLUMNS = np.triu_indices(_N_PARAMETERS)


def packed(name: str, values: np.ndarray) -> np.ndarray:
    if name in _POINTING:
        return np.rint(values / _POINTING_STEP) * _POINTING_STEP
    if name not in FITTED:
        return values
    with np.errstate(over="ignore"):
        single = (values[:, _ROWS, _COLUMNS] if name == "covariance" else values).astype(np.float32, order="C")
    return single.astype(np.float64) if name in _DIRECTION else single


def unpacked(name: str, values: np.ndarray) -> np.ndarray:
    """Files of the formats 1 and 2 hold their columns as they are."""
    if name not in FITTED:
        return values
    if name == "covariance" and values.ndim == 2:
        matrices = np.empty((len(values), _N_PARAMETERS, _N_PARAMETERS))
        matrices[:, _ROWS, _COLUMNS] = values
        matrices[:, _COLUMNS, _ROWS] = values
        return matrices
    return values.astype(np.float64, copy=False)
