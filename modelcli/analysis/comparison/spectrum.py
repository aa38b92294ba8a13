"""The spectrum to which simulated gamma rays are weighted."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from modelcli.analysis.comparison.sample import Sample
from modelcli.errors import InputError

_CM2_PER_M2 = 1e4
_INDEX_RANGE = (0.0, 8.0)
_CURVATURE_RANGE = (-0.1, 1.0)  # a spectrum that bent up further would give a few showers at its ends all the weight
_SPARE_BINS = 1  # beyond the number of parameters that are fitted
_CLEAR_CURVATURE = 3.0  # standard deviations


@dataclass(frozen=True)
class Spectrum:
    """dN/dE = amplitude (E / TeV)^-(index + curvature ln(E / TeV)), in cm⁻² s⁻¹ TeV⁻¹, as gammapy's log-parabola.

    An amplitude of None is still to be taken from the data.
    """

    index: float
    curvature: float = 0.0
    amplitude: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in (("index", _INDEX_RANGE), ("curvature", _CURVATURE_RANGE)):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"the spectrum's {name} is {getattr(self, name)}; give one from {low:g} to {high:g}")
        if self.amplitude is not None and not 0 < self.amplitude < math.inf:
            raise InputError(f"the spectrum's amplitude is {self.amplitude}; give a positive one, in 1/(cm2 s TeV)")

    def applied_to(self, simulated: Sample) -> Sample:
        """The simulated gamma rays, with weights that are counts."""
        log_energy = np.log(simulated.true_energy.astype(float))
        shape = np.exp(-(self.index + self.curvature * log_energy) * log_energy)
        return simulated.scaled((self.amplitude or 1.0) * _CM2_PER_M2 * shape)

    def normalised(self, data: Sample, simulated: Sample) -> "Spectrum":
        """With the amplitude that gives the data's excess."""
        return replace(self, amplitude=data.total / replace(self, amplitude=1.0).applied_to(simulated).total)


def given_spectrum(index: float | None, curvature: float | None, amplitude: float | None) -> Spectrum | None:
    """None if the user gave none of the three."""
    if index is not None:
        return Spectrum(float(index), float(curvature or 0.0), amplitude)
    if curvature is not None or amplitude is not None:
        raise InputError("a curvature or an amplitude is given without an index; give the spectrum's index too")
    return None


def fit_spectrum(data: Sample, simulated: Sample, edges: np.ndarray, start: Spectrum) -> Spectrum:
    """The spectrum whose simulated gamma rays best give the excess in the bins `edges` of reconstructed energy.

    The samples' value is that energy. The curvature stays that of `start` unless the data ask for another. One that
    followed their scatter would take all weight from the far showers in the wide outer bins.
    """
    n_free = len(edges) - 2 - _SPARE_BINS  # the total takes one bin's freedom
    if n_free < 1:
        return start.normalised(data, simulated)
    straight, straight_chi2 = _fitted(data, simulated, edges, start, n_free=1)
    if n_free < 2:
        return straight
    curved, curved_chi2 = _fitted(data, simulated, edges, straight, n_free=2)
    return curved if straight_chi2 - curved_chi2 > _CLEAR_CURVATURE**2 else straight


def _fitted(data: Sample, simulated: Sample, edges: np.ndarray, start: Spectrum, n_free: int) -> tuple[Spectrum, float]:
    """With a free index, or with a free index and curvature; and the χ²."""
    excess, covariance = data.histogram(edges)

    def spectrum_of(free: np.ndarray) -> Spectrum:
        shape = dict(zip(("index", "curvature"), map(float, free), strict=False))
        return replace(start, **shape).normalised(data, simulated)

    def pulls(free: np.ndarray, variance: np.ndarray) -> np.ndarray:
        expected, _ = spectrum_of(free).applied_to(simulated).histogram(edges)
        return (excess - expected) / np.sqrt(variance)

    free = np.array([start.index, start.curvature])[:n_free]
    bounds = np.transpose([_INDEX_RANGE, _CURVATURE_RANGE])[:, :n_free]
    # The errors follow the spectrum, so they are taken anew from the first fit. An empty bin has an error too.
    for _ in range(2):
        expected, simulated_covariance = spectrum_of(free).applied_to(simulated).histogram(edges)
        variance = np.maximum(np.diag(covariance), expected) + np.diag(simulated_covariance)
        free = least_squares(pulls, free, bounds=bounds, args=(variance,)).x
    return spectrum_of(free), float(np.sum(pulls(free, variance) ** 2))
