"""θ², ShowerGoodness and depth, on a source and in its reflected regions (paper, 4.3, 4.4 and 4.8)."""

from dataclasses import dataclass

import numpy as np

from modelcli.config.science import ScienceSettings
from modelcli.science.excess import Excess, Field, off_regions
from modelcli.science.regions import on_region
from modelcli.science.statistics import clipped

GOODNESS_EDGES = np.linspace(-3, 6, 31)
DEPTH_EDGES = np.linspace(-3, 8, 23)
_THETA2_REACH = 6  # times the cut: regions so wide still fit around a wobble of 0.5°
_CANDIDATE_COLUMNS = ["ra", "dec", "selected", "hadron_like", "shower_goodness", "first_depth"]


class OnOffHistogram:
    """Counts on the source, and the background that the off regions predict there."""

    def __init__(self, edges: np.ndarray) -> None:
        self.edges = edges
        self.on, self.background, self.background_variance = np.zeros((3, len(edges) - 1))

    def fill(self, on: np.ndarray, off: np.ndarray, alpha: float) -> None:
        n_off = np.histogram(off, self.edges)[0]
        self.on += np.histogram(on, self.edges)[0]
        self.background += alpha * n_off
        self.background_variance += alpha**2 * n_off

    @property
    def excess(self) -> np.ndarray:
        return self.on - self.background

    @property
    def excess_error(self) -> np.ndarray:
        return np.sqrt(self.on + self.background_variance)


@dataclass(frozen=True, eq=False)
class Distributions:
    """`goodness` is after the shape cuts, `depth` after the cut against hadrons too; outer bins hold the overflow."""

    theta2: OnOffHistogram
    theta2_runs: int  # observations far enough from the target for regions as wide as the plot
    goodness: OnOffHistogram
    depth: OnOffHistogram


def fill_distributions(sky: Field, excess: Excess, settings: ScienceSettings) -> Distributions:
    assert sky.target is not None
    cut = sky.runs[0].theta2_cut
    theta2 = OnOffHistogram(np.linspace(0, _THETA2_REACH * cut, 4 * _THETA2_REACH + 1))
    goodness, depth = OnOffHistogram(GOODNESS_EDGES), OnOffHistogram(DEPTH_EDGES)
    on = on_region(sky.target, cut**0.5)
    theta2_runs = 0
    for row in excess.runs:
        if row.counts is None or row.pointing is None:
            continue
        off = off_regions(sky, row.pointing, on.radius, settings)
        wide = off_regions(sky, row.pointing, theta2.edges[-1] ** 0.5, settings)
        theta2_runs += bool(len(wide))
        for batch in row.run.observed(row.pointing, "candidates", _CANDIDATE_COLUMNS):
            ra, dec, selected = batch["ra"], batch["dec"], batch["selected"]
            if len(wide):
                kept = ra[selected], dec[selected]
                theta2.fill(on.theta2(*kept), wide.theta2(*kept), 1 / len(wide))
            is_on, is_off, gamma_like = on.contains(ra, dec), off.contains(ra, dec), ~batch["hadron_like"]
            values = clipped(batch["shower_goodness"], GOODNESS_EDGES)
            goodness.fill(values[is_on], values[is_off], row.counts.alpha)
            values = clipped(batch["first_depth"], DEPTH_EDGES)
            depth.fill(values[is_on & gamma_like], values[is_off & gamma_like], row.counts.alpha)
    return Distributions(theta2, theta2_runs, goodness, depth)
