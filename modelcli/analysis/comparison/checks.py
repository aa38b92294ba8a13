"""The statistical tests of one variable: its shape, its mean and the efficiency of its cut.

No simulation is exact, and enough gamma rays would show any difference. So each test has an allowance for systematic
differences, which is added in quadrature to the statistical error before the p-value is taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from modelcli.analysis.comparison.sample import Sample

SHAPE, MEAN, EFFICIENCY, RATE, YIELD = "shape", "mean", "efficiency", "rate", "yield"
# Each allowance is one standard deviation, so a difference of some three to four of them is flagged in a bright source.
# For an efficiency or a rate, three are the 15% that docs/simulate.md quotes as the effective area's systematic error.
ALLOWANCES = {
    SHAPE: 0.10,  # of each bin's content
    MEAN: 0.05,  # of the simulated distribution's standard deviation
    EFFICIENCY: 0.05,  # of the ratio
    RATE: 0.05,  # of the ratio
    YIELD: 0.04,  # of the ratio, for the muons' method and the air that counts as clear
}


@dataclass(frozen=True)
class Check:
    """One test. `value` and its statistical `error` are NaN for a shape; `chi2` includes the allowance."""

    kind: str
    chi2: float
    chi2_statistical: float
    ndf: int
    value: float = np.nan  # the data's mean less the simulated one in standard deviations, or the ratio of the two
    error: float = np.nan
    data: float = np.nan  # the mean, the efficiency or the excess
    simulated: float = np.nan

    @property
    def p_value(self) -> float:
        return float(stats.chi2.sf(self.chi2, self.ndf))


def _single(kind: str, value: float, variance: float, data: float = np.nan, simulated: float = np.nan) -> Check:
    squared = (value - (0.0 if kind == MEAN else 1.0)) ** 2
    chi2 = squared / (variance + ALLOWANCES[kind] ** 2)
    statistical = squared / variance if variance > 0 else np.nan
    return Check(kind, chi2, statistical, 1, value, variance**0.5, data, simulated)


def shape_check(data: Sample, simulated: Sample, edges: np.ndarray) -> Check:
    """The χ² between the shares of the two samples in two or more bins, with their whole covariance."""
    excess, counted_covariance = data.histogram(edges)
    counts, simulated_covariance = simulated.scaled(data.total / simulated.total).histogram(edges)
    # As in Pearson's χ², the on region scatters by what it should hold. A bin that came out low would else weigh most.
    data_covariance = counted_covariance + np.diag(np.maximum(counts, 0) - excess)
    shares = counts / data.total
    statistical = _of_shares(data_covariance + simulated_covariance, counts)
    systematic = _of_shares(np.diag((ALLOWANCES[SHAPE] * counts) ** 2), counts)
    # The shares add up to one, so the last says nothing new.
    difference = (excess / data.total - shares)[:-1]

    def chi2(covariance: np.ndarray) -> float:
        return float(difference @ np.linalg.pinv(covariance[:-1, :-1], hermitian=True) @ difference)

    return Check(SHAPE, chi2(statistical + systematic), chi2(statistical), len(difference))


def _of_shares(covariance: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From the covariance of the `counts` in some bins, that of their shares of the total."""
    shares = counts / counts.sum()
    jacobian = (np.eye(len(counts)) - shares[:, None]) / counts.sum()
    return jacobian @ covariance @ jacobian.T


def mean_check(data: Sample, simulated: Sample, limits: tuple[float, float], is_logarithmic: bool) -> Check | None:
    """A shift of the whole distribution, to which a χ² of many bins is dull. Values beyond `limits` count as there."""
    scale = np.log10 if is_logarithmic and limits[0] > 0 else np.asarray
    data_mean, data_variance = data.mean(scale(np.clip(data.value, *limits)))
    values = scale(np.clip(simulated.value, *limits))
    mean, variance = simulated.mean(values)
    spread_squared, _ = simulated.mean((values - mean) ** 2)
    if np.ptp(values) == 0 or not spread_squared > 0:
        return None
    shift = (data_mean - mean) / spread_squared**0.5
    return _single(MEAN, shift, (data_variance + variance) / spread_squared, data_mean, mean)


def efficiency_check(data: Sample, simulated: Sample) -> Check | None:
    """The share of the excess that passes the cut, over that of the simulated gamma rays."""
    measured, measured_variance = data.mean(data.passes)
    expected, expected_variance = simulated.mean(simulated.passes)
    if not expected > 0:
        return None
    ratio = measured / expected
    variance = (measured_variance + ratio**2 * expected_variance) / expected**2
    return _single(EFFICIENCY, ratio, variance, measured, expected)


def rate_check(data: Sample, simulated: Sample) -> Check:
    """The excess over that which a known flux predicts."""
    ratio = data.total / simulated.total
    variance = (data.variance(data.weight) + ratio**2 * simulated.variance(simulated.weight)) / simulated.total**2
    return _single(RATE, ratio, variance, data.total, simulated.total)


def yield_check(measured: np.ndarray, errors: np.ndarray, simulated: np.ndarray, live_times: np.ndarray) -> Check:
    """The optical efficiency that muons and cosmic rays gave over the simulated one, for some observations."""
    weights = live_times / live_times.sum()
    variance = float(np.sum((weights * errors / simulated) ** 2))
    return _single(YIELD, float(weights @ (measured / simulated)), variance, weights @ measured, weights @ simulated)


def combined(checks: Sequence[Check]) -> Check:
    """One test from the shapes, or from the means, in several bins of energy."""
    if checks[0].kind == SHAPE:
        chi2 = sum(check.chi2 for check in checks)
        statistical = sum(check.chi2_statistical for check in checks)
        return Check(SHAPE, chi2, statistical, sum(check.ndf for check in checks))
    weights = np.array([check.error**-2 for check in checks])
    shift = float(np.average([check.value for check in checks], weights=weights))
    return _single(MEAN, shift, 1 / weights.sum())
