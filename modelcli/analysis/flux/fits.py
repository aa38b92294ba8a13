"""A power law, flux points and a light curve from a target's datasets."""

import math
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from gammapy.datasets import Datasets
from gammapy.estimators import FluxPointsEstimator
from gammapy.modeling import Fit
from gammapy.modeling.models import PowerLawSpectralModel, SkyModel
from gammapy.stats import WStatCountsStatistic
from scipy.special import ndtr

from modelcli.io.flux_tables import DIFFERENTIAL, FAILED, FITTED, INDEX_ASSUMED, INTEGRAL, LIMIT_SIGMAS

INDEX_FROM = 4.0  # σ; a fainter source leaves its index to chance
POINT_FROM = 2.0  # σ; a fainter point is an upper limit
_BINS_PER_POINT = 2
_MOST_TIMES = 60  # points of a light curve; more observations than this are stacked night by night
_NEW_NIGHT = 0.25  # days since the observation before
_INDICES = (0.0, 8.0)
_KINDS = ("", "_err", "_ul")  # endings of the columns of a value, its error and its upper limit


def stacked(datasets: Sequence[Any]) -> Any:
    whole = Datasets(list(datasets)).stack_reduce(name="stacked")
    if not whole.counts_off.data.any():  # gammapy weights each α by its off events
        whole.acceptance.data[:] = 1
        whole.acceptance_off.data[:] = 1 / np.mean([np.nanmax(dataset.alpha.data) for dataset in datasets])
    return whole


def fit_spectrum(dataset: Any, assumed_index: float) -> tuple[dict[str, Any], Any]:
    """The row of the spectrum's table, and a power law of its shape by which to measure points."""
    counts = _counts(dataset)
    row = {
        "live_time": dataset.exposure.meta["livetime"].to("s"),
        "n_on": int(counts.n_on),
        "n_off": int(counts.n_off),
        "excess": float(counts.n_sig),
        "sqrt_ts": float(counts.sqrt_ts),
    }
    row["e_min"], row["e_max"] = _safe_energies(dataset)
    spectrum = _scaled_to(dataset, assumed_index)
    status = INDEX_ASSUMED
    if row["sqrt_ts"] >= INDEX_FROM:
        status = FITTED if _fit(dataset, spectrum) else FAILED
    shape = _scaled_to(dataset, spectrum.index.value if status == FITTED else assumed_index)
    whole = _flux_between(dataset, shape, u.Quantity([row["e_min"], row["e_max"]]))
    if status == FITTED:
        amplitude, amplitude_error = spectrum.amplitude.value, spectrum.amplitude.error
        index, index_error = spectrum.index.value, spectrum.index.error
        correlation = spectrum.covariance.correlation[0, 1]
        whole["flux"], whole["flux_err"] = _integral(spectrum, row["e_min"], row["e_max"])
    else:
        per_flux = (shape.amplitude.quantity / shape.integral(row["e_min"], row["e_max"])).to_value("1/TeV")
        amplitude, amplitude_error = (per_flux * whole[name].value for name in ("flux", "flux_err"))
        index, index_error, correlation = assumed_index, math.nan, math.nan
    values = {
        "amplitude": amplitude * u.Unit(DIFFERENTIAL),
        "amplitude_err": amplitude_error * u.Unit(DIFFERENTIAL),
        "index": index,
        "index_err": index_error,
        "correlation": correlation,
        **{name: whole[name] for name in ("flux", "flux_err", "flux_ul")},
    }
    if status == FAILED or not np.isfinite(amplitude):
        status, values = FAILED, {name: value * math.nan for name, value in values.items()}
    return {"status": status, **row, "e_ref": spectrum.reference.quantity, **values}, shape


def fit_again(dataset: Any, index: float) -> dict[str, Any]:
    """The `amplitude`, `index` and `flux` of a power law that is fitted from this `index` on; NaN if that fails."""
    spectrum = _scaled_to(dataset, index)
    has_converged = _fit(dataset, spectrum)
    values = {
        "amplitude": spectrum.amplitude.quantity,
        "index": spectrum.index.value,
        "flux": spectrum.integral(*_safe_energies(dataset)).to(INTEGRAL),
    }
    return values if has_converged else {name: value * math.nan for name, value in values.items()}


def flux_points(dataset: Any, shape: Any) -> Table:
    """In the columns of GADF's type `dnde`."""
    edges = dataset.counts.geom.axes["energy"].edges
    safe = np.flatnonzero(dataset.mask_safe.data)
    chosen = [*range(safe[0], safe[-1] + 1, _BINS_PER_POINT), safe[-1] + 1]
    low, high = edges[chosen[:-1]], edges[chosen[1:]]
    norms = _norms(dataset, shape, edges[chosen])
    table = Table({"e_ref": np.sqrt(low * high), "e_min": low, "e_max": high})
    for kind in _KINDS:
        table[f"dnde{kind}"] = norms[f"norm{kind}"] * shape(np.sqrt(low * high)).to(DIFFERENTIAL)
    table["sqrt_ts"] = norms["sqrt_ts"]
    table["is_ul"] = ~(table["sqrt_ts"] >= POINT_FROM)
    table.meta = {"SED_TYPE": "dnde", "n_sigma_ul": LIMIT_SIGMAS}
    return table


def light_curve(datasets: Sequence[Any], shape: Any) -> Table:
    """The flux above the usual threshold. An observation with a higher one is taken down to it along `shape`."""
    lowest, highest = u.Quantity([u.Quantity(_safe_energies(dataset)) for dataset in datasets]).T
    energies = u.Quantity([np.sort(lowest)[len(lowest) // 2], highest.max()])
    starts = np.array([dataset.gti.time_start.utc.mjd.min() for dataset in datasets])
    stops = np.array([dataset.gti.time_stop.utc.mjd.max() for dataset in datasets])
    is_first = np.append(True, starts[1:] - stops[:-1] > _NEW_NIGHT) | (len(datasets) <= _MOST_TIMES)
    rows = []
    for own in np.split(np.arange(len(datasets)), np.flatnonzero(is_first)[1:]):
        dataset = stacked([datasets[index] for index in own])
        row = {"time_min": starts[own].min() * u.day, "time_max": stops[own].max() * u.day}
        row |= {"obs_id": int(datasets[own[0]].name), "n_obs": len(own), "e_min": energies[0], "e_max": energies[1]}
        rows.append(row | _flux_between(dataset, shape, energies))
    table = Table(rows)
    table["is_ul"] = ~(table["sqrt_ts"] >= POINT_FROM)
    table.meta = {"TIMESYS": "UTC", "time_format": "MJD", "n_sigma_ul": LIMIT_SIGMAS}
    return table


def _counts(dataset: Any) -> Any:
    """Summed over the safe energies. gammapy's own sum has no α without an off event."""
    safe = dataset.mask_safe.data
    n_on, n_off, alpha = (each.data[safe] for each in (dataset.counts, dataset.counts_off, dataset.alpha))
    return WStatCountsStatistic(n_on.sum(), n_off.sum(), np.average(alpha, weights=n_off if n_off.any() else None))


def _safe_energies(dataset: Any) -> tuple[Any, Any]:
    edges = dataset.counts.geom.axes["energy"].edges
    safe = np.flatnonzero(dataset.mask_safe.data)
    return edges[safe[0]], edges[safe[-1] + 1]


def _scaled_to(dataset: Any, index: float) -> Any:
    """A power law that gives the dataset's excess, or as much as could just be seen."""
    spectrum = PowerLawSpectralModel(index=index, amplitude=1e-11 * u.Unit(DIFFERENTIAL), reference=1 * u.TeV)
    dataset.models = [SkyModel(spectral_model=spectrum, name="target")]
    counts, expected = _counts(dataset), dataset.npred_signal().data[dataset.mask_safe.data].sum()
    spectrum.amplitude.value *= max(counts.n_sig, 2 * math.sqrt(counts.n_on + 1)) / expected
    return spectrum


def _fit(dataset: Any, spectrum: Any) -> bool:
    """Fit `spectrum` in place, and say whether that gave values and errors."""
    spectrum.index.min, spectrum.index.max = _INDICES
    dataset.models = [SkyModel(spectral_model=spectrum, name="target")]
    result = Fit().run([dataset])
    is_inside = _INDICES[0] + spectrum.index.error / 10 < spectrum.index.value < _INDICES[1] - spectrum.index.error / 10
    return bool(result.success and is_inside and spectrum.amplitude.error > 0)


def _integral(spectrum: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """The flux between two energies and its error, which the parameters' covariance gives."""
    flux = spectrum.integral(low, high).to(INTEGRAL)
    steeper = spectrum.copy()
    steeper.index.value += 1e-4
    by_index = (steeper.integral(low, high).to(INTEGRAL) - flux).value / 1e-4
    gradient = np.array([by_index, flux.value / spectrum.amplitude.value])
    return flux, math.sqrt(gradient @ spectrum.covariance.data[:2, :2] @ gradient) * flux.unit


def _norms(dataset: Any, shape: Any, edges: Any) -> dict[str, np.ndarray]:
    """Between each two `edges`, the factor on `shape` with its error and limit, and the significance."""
    dataset.models = [SkyModel(spectral_model=shape.copy(), name="target")]
    estimator = FluxPointsEstimator(edges, source="target", selection_optional=["ul"], n_sigma_ul=LIMIT_SIGMAS)
    points = estimator.run([dataset])
    norms = {name: getattr(points, name).data.ravel().copy() for name in ("norm", "norm_err", "norm_ul", "sqrt_ts")}

    # Without an on event the likelihood has no minimum to profile. The limit is then Poisson's.
    middles = dataset.counts.geom.axes["energy"].center.to_value("TeV")
    expected, counts = (
        np.histogram(middles, edges.to_value("TeV"), weights=(each.data * dataset.mask_safe.data).ravel())[0]
        for each in (dataset.npred_signal(), dataset.counts)
    )
    is_empty = (counts == 0) & (expected > 0)
    norms["norm"][is_empty] = 0.0
    norms["norm_err"][is_empty] = np.nan
    norms["norm_ul"][is_empty] = -math.log(ndtr(-LIMIT_SIGMAS)) / expected[is_empty]
    return norms


def _flux_between(dataset: Any, shape: Any, energies: Any) -> dict[str, Any]:
    """A flux of this `shape`, fitted in those of the dataset's safe bins that lie between two `energies`."""
    norms = _norms(dataset, shape, energies)
    nominal = shape.integral(*energies).to(INTEGRAL)
    found = {f"flux{kind}": nominal * norms[f"norm{kind}"][0] for kind in _KINDS}
    return found | {"sqrt_ts": float(norms["sqrt_ts"][0])}
