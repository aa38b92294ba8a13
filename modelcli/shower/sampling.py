"""Drawing from a tabulated density."""

import numpy as np


def quantiles(x: np.ndarray, density: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """The inverse of the cumulative distribution of `density`, which need not be normalised."""
    cumulative = np.concatenate([[0.0], np.cumsum((density[1:] + density[:-1]) * np.diff(x))])
    return np.interp(probability * cumulative[-1], cumulative, x)
