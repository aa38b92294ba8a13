"""The linear algebra of a fit's step, for kernels that may not allocate."""

import math

import numpy as np

from modelcli.kernel import hot, inlined


@hot
def copy_row(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(min(len(source), len(target))):
        target[j] = source[j]


@inlined
def eliminate(solved: np.ndarray, n: int) -> float:
    """Gauss-Jordan elimination of `n` normal equations, whose matrix and right-hand sides are the columns of `solved`.

    The first right-hand side is half the gradient of -2 ln L, and turns into the step to subtract. Returns the gain
    that this step promises; NaN if the matrix has no minimum.
    """
    gain = 0.0
    for on in range(n):
        pivot = solved[on, on]
        for k in range(on, solved.shape[1]):
            solved[on, k] /= pivot
        gain += pivot * solved[on, n] ** 2 if pivot > 0 else math.nan
        for j in range(n):
            factor = solved[j, on] if j != on else 0.0
            for k in range(on, solved.shape[1]):
                solved[j, k] -= factor * solved[on, k]
    return gain
