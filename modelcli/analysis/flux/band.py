"""A target's flux if the light yield is higher or lower than assumed: the same counts, under other responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import QTable
from gammapy.modeling.models import SkyModel

from modelcli.analysis.flux import fits
from modelcli.io.flux_tables import BRACKETED, FITTED, TargetFlux, for_side


def add_side(flux: TargetFlux, side: str, shape: Any, nominal: Sequence[Any], shifted: Sequence[Any]) -> None:
    """Add one side's columns to a target's tables.

    `shifted` are the datasets of that side's store, in the order of the `nominal` ones. `shape` is the power law by
    which the points were measured. Only a fitted power law is fitted again: any other value is a factor on `shape`,
    and so goes inversely with the counts that `shape` gives.
    """
    assert flux.points is not None and flux.light_curve is not None
    row: dict[str, Any] = flux.spectrum
    energy = nominal[0].counts.geom.axes["energy"].center
    counts = _expected_counts(nominal, shape)
    shifted_counts = _expected_counts(shifted, shape)

    def factor(between: Any, observations: slice = slice(None)) -> float:
        bins = (energy > between["e_min"]) & (energy < between["e_max"])
        return float(counts[observations, bins].sum() / shifted_counts[observations, bins].sum())

    values = {name: row[name] * factor(row) for name in BRACKETED} | {"index": row["index"]}
    if row["status"] == FITTED:
        values |= fits.fit_again(fits.stacked(shifted), row["index"])
    row |= {for_side(name, side): value for name, value in values.items()}

    by_point = [factor(point) for point in QTable(flux.points)]
    flux.points[for_side("dnde", side)] = flux.points["dnde"].quantity * by_point

    curve = QTable(flux.light_curve)
    stops = np.cumsum(curve["n_obs"])
    by_time = [factor(point, slice(stop - point["n_obs"], stop)) for point, stop in zip(curve, stops, strict=True)]
    flux.light_curve[for_side("flux", side)] = curve["flux"] * by_time


def _expected_counts(datasets: Sequence[Any], shape: Any) -> np.ndarray:
    """The gamma rays that this spectrum gives at safe energies, shaped (observation, reconstructed energy)."""
    counts = []
    for dataset in datasets:
        dataset.models = [SkyModel(spectral_model=shape.copy(), name="target")]
        counts.append((dataset.npred_signal().data * dataset.mask_safe.data).ravel())
    return np.array(counts)
