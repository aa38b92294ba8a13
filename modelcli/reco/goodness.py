"""The goodness variables of an event (paper, 3.6 to 3.8), from the sums over its images' pixels."""

from typing import NamedTuple

import numpy as np

from modelcli.reco.fit.loop import Fits
from modelcli.reco.fit.workspace import N_SHOWER
from modelcli.reco.learned import Learned

LOG_AMPLITUDE_KNOTS = np.log([30.0, 100.0, 300.0, 1500.0, 15000.0])
IMPACT_KNOTS = np.array([0.4, 1.2, 3.2])  # in radii of the light pool
FIELD_UNIT = 30.0  # µT
N_CONDITIONS = 21


class Images:
    """The images of the events that have a good fit, in order of event."""

    def __init__(self, fits: Fits, learned: Learned) -> None:
        fitted = fits.images["event"] >= 0
        self.records, self.sums, self.ranges = fits.images[fitted], fits.sums[fitted], learned.ranges
        self.events, self.first, self.count = np.unique(self.records["event"], return_index=True, return_counts=True)
        self.owner = np.repeat(np.arange(len(self.events)), self.count)  # each image's place among the events
        self.log_amplitude = np.log(self.sums["model_amplitude"] + 10)
        self.noise = self.sums["noise"] / (self.sums["pixels"] + 1)  # σp²
        self.log_noise = np.log(np.clip(self.noise / learned.usual_noise[self.records["kind"]], 0.3, 6))
        self.type_code = learned.type_code[self.records["kind"]]
        field = fits.field[self.events] / FIELD_UNIT
        self.field, self.field_excess = field[:, :2], field[:, 0] ** 2 + field[:, 1] ** 2 - field[:, 2] ** 2
        self.multiplicity = np.minimum(self.count, learned.ranges.max_images)
        # A calibration sets this on showers of `simulate` that only supplement those of a full simulation.
        self.is_supplement = False

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each event, over its images."""
        return np.add.reduceat(values, self.first)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.total(values).T / self.count).T

    def largest(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.first)

    def normalised(self, name: str, variance: str) -> np.ndarray:
        """For each image, one of its sums over the root of another."""
        return self.sums[name] / np.sqrt(self.sums[variance] + 1)

    @property
    def slant(self) -> np.ndarray:
        """For each event, about ln cos(zenith)."""
        return self.mean(np.log(self.records["impact_scale"]))

    def conditions(self) -> np.ndarray:
        """What a gamma ray's goodness depends on, shaped (event, N_CONDITIONS).

        These are its images' brightness, impact, number, noise and types, the geomagnetic field and the zenith angle.
        """
        impact = self.records["impact"] / self.ranges.pool_edge
        by_amplitude, by_impact = (
            [np.interp(values, knots, unit) for unit in np.eye(len(knots))]
            for values, knots in ((self.log_amplitude, LOG_AMPLITUDE_KNOTS), (impact, IMPACT_KNOTS))
        )
        shares, sky = self.mean(np.transpose(by_amplitude + by_impact)), self.mean(self.log_noise)
        faint, lone, field = shares[:, :2].sum(axis=1), self.count == 1, self.field_excess
        size, slant, ones = self.mean(self.type_code), self.slant, np.ones(len(sky))
        columns = [ones, shares, self.multiplicity**-0.5 - 0.55, sky, sky * faint, lone, lone * faint, size]
        columns += [size * faint, field, field * faint, slant, self.is_supplement * ones, self.is_supplement * faint]
        return np.column_stack(columns)


class Scaling(NamedTuple):
    """A quantile of a variable for gamma rays, and ln of its spread, each linear in the `conditions`."""

    centre: np.ndarray
    log_spread: np.ndarray
    limits: np.ndarray  # (2, condition): the conditions are held within these

    def apply(self, values: np.ndarray, conditions: np.ndarray) -> np.ndarray:
        """The distance from that quantile, in spreads."""
        conditions = conditions.clip(*self.limits)
        return (values - (conditions * self.centre).sum(axis=1)) / np.exp((conditions * self.log_spread).sum(axis=1))


def goodness(images: Images) -> np.ndarray:
    """The paper's goodness (3.6), with the term's tabulated variance for its 2, neither corrected nor scaled."""
    pixels, deviation, variance = (images.total(images.sums[name]) for name in ("pixels", "deviation", "variance"))
    # The fit took one unit of the sum for each parameter.
    return (deviation + N_SHOWER) / np.sqrt(variance * (1 - N_SHOWER / np.maximum(pixels, N_SHOWER + 1)) + 1e-9)


def null_goodness(images: Images) -> np.ndarray:
    """The goodness for μ = 0: large where there is more than night sky."""
    return images.total(images.sums["null"]) / np.sqrt(2 * images.total(images.sums["pixels"]) + 1)


def mean_goodness(images: Images, part: str) -> np.ndarray:
    """The mean over the telescopes of the goodness of their `shower` or `background` pixels, before scaling."""
    return images.mean(images.normalised(f"{part}_deviation", f"{part}_variance"))
