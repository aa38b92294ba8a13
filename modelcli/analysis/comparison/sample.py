"""Weighted events, and the errors of sums over them."""

from dataclasses import dataclass, fields, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Sample:
    """One variable of the data or of the simulation, with a value for each event."""

    value: np.ndarray
    energy: np.ndarray  # TeV, reconstructed
    true_energy: np.ndarray  # NaN in the data
    weight: np.ndarray  # negative in the off regions
    passes: np.ndarray  # the variable's own cut
    shower: np.ndarray  # an index; events that share one are not independent

    def where(self, keep: np.ndarray) -> "Sample":
        return Sample(**{field.name: getattr(self, field.name)[keep] for field in fields(self)})

    def between(self, low: float, high: float) -> "Sample":
        """In reconstructed energy (TeV)."""
        return self.where((self.energy >= low) & (self.energy < high))

    def scaled(self, factor: np.ndarray | float) -> "Sample":
        return replace(self, weight=self.weight * factor)

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    @property
    def worth(self) -> float:
        """The number of independent events without background that would give the total as precisely."""
        return self.total**2 / self.variance(self.weight) if self.total > 0 else 0.0

    def variance(self, terms: np.ndarray) -> float:
        """Of the sum of `terms`, one for each event, if the number of showers follows Poisson's law."""
        return float((np.bincount(self.shower, terms) ** 2).sum())

    def mean(self, values: np.ndarray) -> tuple[float, float]:
        """The weighted mean of `values`, and its variance."""
        mean = float(self.weight @ values) / self.total
        return mean, self.variance(self.weight * (values - mean)) / self.total**2

    def histogram(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum in each bin of the value, and their covariance. The outer bins take what lies beyond them."""
        n_bins = len(edges) - 1
        place = np.digitize(self.value, edges[1:-1])
        showers, row = np.unique(self.shower, return_inverse=True)
        by_shower = np.bincount(row * n_bins + place, self.weight, len(showers) * n_bins).reshape(-1, n_bins)
        return by_shower.sum(axis=0), by_shower.T @ by_shower


def joint_worth(data: Sample, simulated: Sample) -> float:
    """As `Sample.worth`, for the ratio of two totals."""
    if not (data.worth and simulated.worth):
        return 0.0
    return 1 / (1 / data.worth + 1 / simulated.worth)
