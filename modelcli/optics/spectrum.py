"""The spectrum of cosmic-ray image sizes, and the light by which one spectrum lies above another.

If all showers give f times the light, the rate above any size S becomes what it was above S / f. So the shift between
two integral spectra along the axis of size is the ratio of the light, whatever the spectra's shape.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modelcli.optics.measured import Measured
from modelcli.optics.survey import SIZE_EDGES

LOG_SIZES = np.log(SIZE_EDGES)
LEAST_COUNT = 100  # images above a size, for a rate that says anything of the air
SLOPE_STEP = 0.25  # in ln size, on either side
SHAPE_DROP = 8.0  # the shape is judged between the lowest size and one at which the rate is lower by this, or more
LEAST_FOR_SHAPE = 30  # images above the second


class Spectrum(NamedTuple):
    """Sizes are those that the description's mirrors would give."""

    counts: np.ndarray  # of the images above each of SIZE_EDGES
    exposure: float  # s: the live time at the zenith that would give these counts
    lowest: float  # p.e.; smaller sizes depend on the trigger and on the night sky
    log_cos_zenith: float
    brightest_muon: float = 0.0  # p.e. The muons that pass for showers keep their size, whatever the air

    def count_above(self, log_size: float) -> float:
        return math.exp(np.interp(log_size, LOG_SIZES, np.log(self.counts + 1e-9)))

    def log_size_at(self, rate: float) -> float:
        """Where the integral rate has this value (Hz)."""
        return float(np.interp(-math.log(rate * self.exposure), -np.log(self.counts + 1e-9), LOG_SIZES))

    def slope_at(self, log_size: float) -> float:
        """The integral index there, as a positive number."""
        lower = max(log_size - SLOPE_STEP, math.log(self.lowest) - SLOPE_STEP / 2)
        return math.log(self.count_above(lower) / self.count_above(lower + 2 * SLOPE_STEP)) / (2 * SLOPE_STEP)

    @property
    def n_usable(self) -> float:
        return self.count_above(math.log(self.lowest))

    @property
    def highest_rate(self) -> float:
        """Hz, above the lowest size."""
        return self.n_usable / self.exposure

    def scaled(self, light: float) -> "Spectrum":
        """As it would be with so many times the light."""
        count = np.array([self.count_above(log_size - math.log(light)) for log_size in LOG_SIZES])
        return self._replace(counts=count, lowest=self.lowest * light)


class Shift(NamedTuple):
    """Of one spectrum against another."""

    log_light: Measured  # with the error from the first one's counts
    other_error: float  # that from the second's
    slope: float  # of the integral spectrum, where the two are compared
    shape_change: Measured  # of the slope above there, relative; NaN if the counts are too few


def shift_between(own: Spectrum, other: Spectrum) -> Shift | None:
    """At the highest rate that both have well above their thresholds. None if they have too few images there."""
    rate = min(own.highest_rate, other.highest_rate)
    n_own, n_other = rate * own.exposure, rate * other.exposure
    if min(n_own, n_other) < LEAST_COUNT:
        return None
    own_size, other_size = own.log_size_at(rate), other.log_size_at(rate)
    slope = (own.slope_at(own_size) + other.slope_at(other_size)) / 2
    if not slope > 0:
        return None

    shape = _shape_change(own, own_size, other, other_size)
    error, other_error = 1 / (slope * math.sqrt(n_own)), 1 / (slope * math.sqrt(n_other))
    return Shift(Measured(own_size - other_size, error), other_error, slope, shape)


def _shape_change(own: Spectrum, own_size: float, other: Spectrum, other_size: float) -> Measured:
    """By how much more, relatively, `own` falls than `other` over one span from these ln sizes on.

    The span ends beyond the muons, which would otherwise bend a hazy night's spectrum.
    """
    n_own, n_other = own.count_above(own_size), other.count_above(other_size)
    beyond_muons = math.log(max(own.brightest_muon, 1.0)) - min(own_size, other_size)
    span = max(other.log_size_at(n_other / other.exposure / SHAPE_DROP) - other_size, beyond_muons)
    if min(n_own / n_other, 1.0) * other.count_above(other_size + span) < LEAST_FOR_SHAPE:
        return Measured(math.nan)
    own_drop = n_own / max(own.count_above(own_size + span), 1.0)
    other_drop = n_other / other.count_above(other_size + span)
    error = math.sqrt((other_drop - 1) * (1 / n_own + 1 / n_other))
    return Measured(math.log(own_drop / other_drop) / math.log(other_drop), error / math.log(other_drop))


def summed(spectra: Sequence[Spectrum]) -> Spectrum:
    """It holds from the median of their lowest sizes on, so those that begin higher are left out."""
    lowest = float(np.quantile([each.lowest for each in spectra], 0.5, method="higher"))
    kept = [each for each in spectra if each.lowest <= lowest]
    exposures = [each.exposure for each in kept]
    log_cos_zenith = float(np.average([each.log_cos_zenith for each in kept], weights=exposures))
    count = np.sum([each.counts for each in kept], axis=0)
    return Spectrum(count, sum(exposures), lowest, log_cos_zenith, kept[0].brightest_muon)
