"""One target's excess against the simulation, variable by variable and in bins of energy."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from modelcli.analysis.comparison import binning, checks
from modelcli.analysis.comparison.binning import ALL_ENERGIES, EnergyRange
from modelcli.analysis.comparison.checks import Check
from modelcli.analysis.comparison.gathering import THETA2, Gathered, Layout
from modelcli.analysis.comparison.pairing import SimulationSet, simulation_for
from modelcli.analysis.comparison.sample import Sample, joint_worth
from modelcli.analysis.comparison.spectrum import Spectrum, fit_spectrum
from modelcli.analysis.comparison.variables import ENERGY, LIGHT_YIELD, LOGARITHMIC, Variables, name_of
from modelcli.analysis.counting.distributions import widest_theta2
from modelcli.analysis.counting.on_off import Excess, Field
from modelcli.analysis.runs.selected_run import Pointing
from modelcli.config.science import ScienceSettings
from modelcli.optics.measured import Measured

# The gamma rays that a verdict needs, as `joint_worth` counts them: the excess is then known to a tenth.
FEWEST_GAMMAS = 100
_SPECTRUM_BINS_PER_DECADE = 5
_FEWEST_IN_FITTED_BIN = 5  # gamma rays; fewer than a test needs, so that the fit sees how far the spectrum reaches
_ENERGY_BINS_PER_DECADE = 2
_LEAST_SHARE = 0.05  # of the gamma rays in a bin of energy, so that the brightest source fills no more than a page


@dataclass(frozen=True)
class Finding:
    """The verdict rests on those that are `judged`."""

    column: str
    energies: EnergyRange
    check: Check
    judged: bool


@dataclass(frozen=True, eq=False)
class Histogram:
    """The excess in each bin, and the simulated one scaled to the same total."""

    column: str
    energies: EnergyRange
    edges: np.ndarray
    data: np.ndarray
    data_error: np.ndarray
    simulated: np.ndarray
    simulated_error: np.ndarray
    simulated_kept: np.ndarray  # the part that passes the variable's own cut


@dataclass(eq=False)
class Comparison:
    """`obstacle` says why nothing could be compared; it is empty if something was."""

    obstacle: str = ""
    excess: float = np.nan
    excess_error: float = np.nan
    spectrum: Spectrum | None = None
    findings: list[Finding] = field(default_factory=list)
    histograms: list[Histogram] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[tuple[Path, str]] = field(default_factory=list)  # about single observations
    served: list[tuple[Pointing, SimulationSet]] = field(default_factory=list)  # each observation with its simulation


def compare_target(
    sky: Field,
    excess: Excess,
    simulations: Sequence[SimulationSet],
    variables: Variables,
    settings: ScienceSettings,
    spectrum: Spectrum | None = None,
    shared: Mapping[int, Sequence[int]] | None = None,
    efficiencies: Mapping[int, Measured] | None = None,
) -> Comparison:
    """Without a `spectrum`, one is fitted to the excess. `shared` is as for `simulation_for`.

    `efficiencies` are the optical ones that were measured, by obs_id.
    """
    if excess.total is None:
        return Comparison(f"no run gives an excess ({excess.runs[0].reason})")
    result = Comparison(doubts=[(row.run.path, f"is not compared: {row.reason}") for row in excess.runs if row.reason])
    data, simulated = _gather(sky, excess, simulations, variables, settings, shared or {}, result)

    measured, exposure = data.sample(ENERGY), simulated.sample(ENERGY)
    result.excess, result.excess_error = measured.total, measured.variance(measured.weight) ** 0.5
    start = spectrum or Spectrum(settings.assumed_index)
    assumed = start.applied_to(exposure)
    result.obstacle = _lack_of_gammas(measured, assumed)
    if result.obstacle:
        return result

    fine_edges = binning.energy_edges(exposure, _SPECTRUM_BINS_PER_DECADE)
    spectrum_edges = binning.merged(fine_edges, measured, assumed)
    if spectrum is None:
        fitted_edges = binning.merged(fine_edges, measured, assumed, _FEWEST_IN_FITTED_BIN)
        result.spectrum = fit_spectrum(measured, exposure, fitted_edges, start)
    else:
        result.spectrum = spectrum if spectrum.amplitude else spectrum.normalised(measured, exposure)
    expected = result.spectrum.applied_to(exposure)
    _compare_energies(measured, expected, spectrum_edges, spectrum, result)

    energy_bins = _energy_bins(measured, expected)
    for column in dict.fromkeys([*variables.shown, *variables.cuts]):
        pair = data.sample(column), result.spectrum.applied_to(simulated.sample(column))
        if column in variables.shown:
            _compare_distributions(column, *pair, energy_bins, column not in variables.unjudged, result)
        if column == THETA2 or column in variables.cuts:
            result.findings += _efficiencies(column, *pair, energy_bins)
    result.findings += _light_yield(efficiencies or {}, result.served)
    return result


def _gather(
    sky: Field,
    excess: Excess,
    simulations: Sequence[SimulationSet],
    variables: Variables,
    settings: ScienceSettings,
    shared: Mapping[int, Sequence[int]],
    result: Comparison,
) -> tuple[Gathered, Gathered]:
    """Observations that have one simulation, one offset and as many regions read that simulation only once."""
    data, simulated = (Gathered(variables.stored, variables.cuts) for _ in range(2))
    widest = widest_theta2(sky, excess, settings)
    alike: dict[tuple[SimulationSet, float, int, int], list[Layout]] = {}
    for row in excess.runs:
        if row.counts is None or row.pointing is None:
            continue
        layout = Layout.of(sky, row.pointing, widest, settings)
        data.add_observation(row.run, layout)
        aimed = dataclasses.replace(row.run, target=sky.target)
        simulation, doubts = simulation_for(simulations, aimed, row.pointing, settings, shared)
        result.doubts += [(row.run.path, doubt) for doubt in doubts]
        result.served.append((row.pointing, simulation))
        key = (simulation, round(abs(layout.target), 2), len(layout.off), len(layout.wide_off))
        alike.setdefault(key, []).append(layout)
        if not row.pointing.live_time > 0:
            result.doubts.append((row.run.path, "has no live time, so the simulation predicts no events for it"))
    for (simulation, *_), layouts in alike.items():
        live_time = float(np.nansum([layout.pointing.live_time for layout in layouts]))
        simulated.add_simulation(simulation, layouts[0], live_time, settings)
    return data, simulated


def _light_yield(
    efficiencies: Mapping[int, Measured], served: Sequence[tuple[Pointing, SimulationSet]]
) -> list[Finding]:
    """The gamma rays themselves hardly show it: in dimmer mirrors they look like showers of less energy."""
    rows = [
        (*efficiencies[pointing.obs_id], simulation.optical_efficiency, pointing.live_time)
        for pointing, simulation in served
        if pointing.obs_id in efficiencies and pointing.live_time > 0
    ]
    known = [row for row in rows if np.isfinite(row).all()]
    return [Finding(LIGHT_YIELD, ALL_ENERGIES, checks.yield_check(*np.transpose(known)), judged=True)] if known else []


def _lack_of_gammas(measured: Sample, expected: Sample) -> str:
    if joint_worth(measured, expected) >= FEWEST_GAMMAS:
        return ""
    cure = "; simulate more" if expected.worth < measured.worth else ""
    return (
        f"the comparison is as precise as a count of {int(joint_worth(measured, expected))} gamma rays, and a "
        f"verdict needs {FEWEST_GAMMAS} (effective counts: {measured.worth:.0f} in the excess, {expected.worth:.0f} in "
        f"the simulation){cure}"
    )


def _energy_bins(measured: Sample, expected: Sample) -> list[EnergyRange]:
    """The outer bins are open."""
    fewest = max(FEWEST_GAMMAS, _LEAST_SHARE * joint_worth(measured, expected))
    edges = binning.merged(binning.energy_edges(expected, _ENERGY_BINS_PER_DECADE), measured, expected, fewest)
    return list(pairwise([ALL_ENERGIES[0], *map(float, edges[1:-1]), ALL_ENERGIES[1]]))


def _compare_energies(
    measured: Sample, expected: Sample, edges: np.ndarray, given: Spectrum | None, result: Comparison
) -> None:
    """A spectrum that was fitted to these energies tests nothing, and the source need not follow it."""
    result.histograms.append(_histogram(ENERGY, ALL_ENERGIES, measured, expected, edges))
    if given and len(edges) > 2:
        result.findings.append(
            Finding(ENERGY, ALL_ENERGIES, checks.shape_check(measured, expected, edges), judged=True)
        )
    if given and given.amplitude:
        result.findings.append(Finding(ENERGY, ALL_ENERGIES, checks.rate_check(measured, expected), judged=True))


def _compare_distributions(
    column: str, data: Sample, simulated: Sample, energy_bins: Sequence[EnergyRange], judged: bool, result: Comparison
) -> None:
    data, simulated = (sample.where(np.isfinite(sample.value)) for sample in (data, simulated))
    is_logarithmic = column in LOGARITHMIC
    shapes, means = [], []
    for energies, measured, expected in _filled_bins(data, simulated, energy_bins):
        edges = binning.merged(binning.variable_edges(expected, is_logarithmic), measured, expected)
        result.histograms.append(_histogram(column, energies, measured, expected, edges))
        if len(edges) > 2:
            shapes.append(Finding(column, energies, checks.shape_check(measured, expected, edges), judged=False))
        if mean := checks.mean_check(measured, expected, (edges[0], edges[-1]), is_logarithmic):
            means.append(Finding(column, energies, mean, judged=False))
    for findings in filter(None, (shapes, means)):
        overall = checks.combined([finding.check for finding in findings])
        result.findings.append(Finding(column, ALL_ENERGIES, overall, judged))
        result.findings += [finding for finding in findings if finding.energies != ALL_ENERGIES]
    if not (shapes or means):
        result.notes.append(f"{name_of(column)} is not compared, as too few gamma rays have values that differ")


def _efficiencies(
    column: str, data: Sample, simulated: Sample, energy_bins: Sequence[EnergyRange]
) -> Iterator[Finding]:
    """Each bin is judged as well as their sum, in which differences of opposite signs would hide."""
    ranges = list(dict.fromkeys([ALL_ENERGIES, *energy_bins]))
    for energies, measured, expected in _filled_bins(data, simulated, ranges):
        if check := checks.efficiency_check(measured, expected):
            yield Finding(column, energies, check, judged=True)


def _filled_bins(
    data: Sample, simulated: Sample, energy_bins: Sequence[EnergyRange]
) -> Iterator[tuple[EnergyRange, Sample, Sample]]:
    """Before a cut against hadrons, their scatter can drown an excess that is clear after it."""
    for energies in energy_bins:
        measured, expected = data.between(*energies), simulated.between(*energies)
        if joint_worth(measured, expected) >= binning.FEWEST_IN_BIN:
            yield energies, measured, expected


def _histogram(column: str, energies: EnergyRange, measured: Sample, expected: Sample, edges: np.ndarray) -> Histogram:
    data, data_covariance = measured.histogram(edges)
    scaled = expected.scaled(measured.total / expected.total)
    simulated, covariance = scaled.histogram(edges)
    kept, _ = scaled.where(scaled.passes).histogram(edges)
    data_error, error = np.diag(data_covariance) ** 0.5, np.diag(covariance) ** 0.5
    return Histogram(column, energies, edges, data, data_error, simulated, error, kept)
