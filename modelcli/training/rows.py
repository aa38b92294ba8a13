"""Picking and padding the rows of events that have different numbers of them."""

import numpy as np


def ranges_of(first: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The indices `first[i]` to `first[i] + count[i] - 1`, for each i in turn."""
    return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())


def padded(values: np.ndarray, size: int, filler: float = 0) -> np.ndarray:
    """With `filler` rows up to `size`, since JAX compiles anew for each shape."""
    rows = np.full((size, *values.shape[1:]), filler, np.float32 if values.dtype == np.float64 else values.dtype)
    rows[: len(values)] = values
    return rows
