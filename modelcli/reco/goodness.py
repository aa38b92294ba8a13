"""The goodness variables of an event (paper, 3.6 to 3.8), from the sums over its images' pixels."""

from typing import NamedTuple

import numpy as np

from modelcli.reco.fit.workspace import N_SHOWER

LOG_AMPLITUDE_KNOTS = np.log([30.0, 100.0, 300.0, 1500.0, 15000.0])
USUAL_NOISE = 1.7  # σp², p.e.²
IMPACT_KNOTS = np.array([50.0, 150.0, 400.0])  # m × cos(zenith)


class Images:
    """The images of the events that have a good fit, in order of event."""

    def __init__(self, records: np.ndarray, sums: np.ndarray) -> None:
        self.records, self.sums = records[records["event"] >= 0], sums[records["event"] >= 0]
        self.events, self._first, self.count = np.unique(self.records["event"], return_index=True, return_counts=True)
        self.log_amplitude = np.log(self.sums["model_amplitude"] + 10)
        self.log_noise = np.log(np.clip(self.sums["noise"] / (self.sums["pixels"] + 1) / USUAL_NOISE, 0.3, 6))

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each event, over its images."""
        return np.add.reduceat(values, self._first)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.total(values).T / self.count).T

    def largest(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self._first)

    def normalised(self, name: str, variance: str) -> np.ndarray:
        """For each image, one of its sums over the root of another."""
        return self.sums[name] / np.sqrt(self.sums[variance] + 1)

    def conditions(self) -> np.ndarray:
        """What a gamma ray's goodness depends on: its images' brightness, impact, number and noise."""
        by_amplitude, by_impact = (
            [np.interp(values, knots, unit) for unit in np.eye(len(knots))]
            for values, knots in ((self.log_amplitude, LOG_AMPLITUDE_KNOTS), (self.records["impact"], IMPACT_KNOTS))
        )
        shares, sky = self.mean(np.transpose(by_amplitude + by_impact)), self.mean(self.log_noise)
        faint = shares[:, :2].sum(axis=1)
        return np.column_stack([np.ones(len(sky)), shares, np.minimum(self.count, 4) ** -0.5 - 0.55, sky, sky * faint])


class Scaling(NamedTuple):
    """A quantile of a variable for gamma rays, and ln of its spread, each linear in the `conditions`."""

    centre: np.ndarray
    log_spread: np.ndarray

    def apply(self, values: np.ndarray, conditions: np.ndarray) -> np.ndarray:
        """The distance from that quantile, in spreads."""
        return (values - (conditions * self.centre).sum(axis=1)) / np.exp((conditions * self.log_spread).sum(axis=1))


def goodness(images: Images) -> np.ndarray:
    """eq:Goodness, with the term's tabulated variance for the paper's 2. It is neither corrected nor scaled."""
    pixels, deviation, variance = (images.total(images.sums[name]) for name in ("pixels", "deviation", "variance"))
    # The fit took one unit of the sum for each parameter.
    return (deviation + N_SHOWER) / np.sqrt(variance * (1 - N_SHOWER / np.maximum(pixels, N_SHOWER + 1)) + 1e-9)


def null_goodness(images: Images) -> np.ndarray:
    """eq:Goodness for μ = 0: large where there is more than night sky."""
    return images.total(images.sums["null"]) / np.sqrt(2 * images.total(images.sums["pixels"]) + 1)


def mean_goodness(images: Images, part: str) -> np.ndarray:
    """The mean over the telescopes of the goodness of their `shower` or `background` pixels, before scaling."""
    return images.mean(images.normalised(f"{part}_deviation", f"{part}_variance"))
