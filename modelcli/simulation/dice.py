"""Random numbers that compile into a kernel's loops; a call to NumPy's generators costs as much as a particle's step.

The generator is SplitMix64 (Steele, Lea & Flood 2014). Its state, the `dice`, is an array of one uint64.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from modelcli.kernel import fast_log, inlined

_NORMAL_BITS = 12
_QUANTILES = ndtri((np.arange(1 << _NORMAL_BITS) + 0.5) / (1 << _NORMAL_BITS))
_NORMAL = (_QUANTILES / _QUANTILES.std()).astype(np.float32)
u64: Any = np.uint64


def new_dice(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def _bits(dice: np.ndarray) -> Any:
    dice[0] += u64(0x9E3779B97F4A7C15)
    mixed = (dice[0] ^ (dice[0] >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> u64(27))) * u64(0x94D049BB133111EB)
    return mixed ^ (mixed >> u64(31))


@inlined
def uniform(dice: np.ndarray) -> float:
    """Between 0 and 1, and never either."""
    return (np.int64(_bits(dice) >> u64(12)) + 0.5) * 2.0**-52


@inlined
def exponential(dice: np.ndarray) -> float:
    return 1e-12 - fast_log(uniform(dice))


@inlined
def normal(dice: np.ndarray) -> float:
    """From a table of quantiles, which ends at 3.7 standard deviations."""
    return _NORMAL[_bits(dice) >> u64(64 - _NORMAL_BITS)]
