"""From each telescope's pointing to the array's, for every reader."""

from typing import Any

import numpy as np

PARALLEL = 1e-4  # deg; telescopes closer than this to the array's axis differ from it by rounding alone
_DIVERGENT = 0.05  # deg; tracking errors are smaller, and a deliberate spread is larger
_CAMERA_EDGE = 0.05  # rad from the axis, roughly


def array_pointing(telescopes: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """The array's altitude and azimuth (event, 2) in deg, from its telescopes' (event, telescope, 2), NaN if unknown.

    It is their median, which a parked telescope does not move. The `stated` direction (event, 2) holds where most
    telescopes lean away from that, and where none is known. Altitude and azimuth are taken apart, because at the
    zenith a mean vector would lose the cameras' orientation.
    """
    known = np.isfinite(telescopes).all(axis=2, keepdims=True)
    alt, az = np.moveaxis(np.where(known, telescopes, np.nan), 2, 0)
    first_az = np.fmin.reduce(az, axis=1)
    centre = np.column_stack([_median(alt), first_az + _median(_turn(az - first_az[:, None]))])
    diverges = ~(_median(_apart(telescopes, centre[:, None])) <= _DIVERGENT)
    return normalised(np.where((diverges & np.isfinite(stated).all(axis=1))[:, None], stated, centre))


def pointing_columns(of_array: np.ndarray, of_images: np.ndarray, event: np.ndarray) -> dict[str, Any]:
    """A batch's `pointing_alt`, `pointing_az` and `image_pointing`; the last is None if the telescopes are parallel.

    `of_array` is (event, 2) and `of_images` (image, 2), in deg, and `event` gives each image's event.
    An event has no pointing if one of its images has none.
    """
    of_array = of_array.copy()
    of_array[event[~np.isfinite(of_images).all(axis=1)]] = np.nan
    leans = _apart(of_images, of_array[event]) > PARALLEL
    own = np.where(leans[:, None], normalised(of_images), of_array[event]) if leans.any() else None
    return {"pointing_alt": of_array[:, 0].copy(), "pointing_az": of_array[:, 1].copy(), "image_pointing": own}


def normalised(pointing: np.ndarray) -> np.ndarray:
    """Directions (..., 2) with the azimuth from 0 to 360 deg."""
    return np.stack([clipped_altitude(pointing[..., 0]), pointing[..., 1] % 360], axis=-1)


def clipped_altitude(alt: np.ndarray) -> np.ndarray:
    """Single precision and simulated tracking errors put the zenith a little past 90°."""
    return np.where((alt > 90) & (alt < 90.01), 90.0, alt)


def _apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far a camera's pixels move between two nearby directions, in deg. At the zenith they only turn."""
    lever = np.maximum(np.cos(np.radians(other[..., 0])), _CAMERA_EDGE)
    return np.hypot(one[..., 0] - other[..., 0], _turn(one[..., 1] - other[..., 1]) * lever)


def _turn(angle: np.ndarray) -> np.ndarray:
    return (angle + 180) % 360 - 180


def _median(values: np.ndarray) -> np.ndarray:
    """Of each row, without its NaN. NumPy's own is slow on short rows, and warns of an empty one."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    count = np.count_nonzero(~np.isnan(values), axis=1)
    return (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2
