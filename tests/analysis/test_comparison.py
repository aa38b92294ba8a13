"""The statistics of `compare`, on numbers drawn from known distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from modelcli.analysis.comparison import binning, checks
from modelcli.analysis.comparison.sample import Sample
from modelcli.analysis.comparison.spectrum import Spectrum, fit_spectrum


def sample(value, weight=1.0, shower=None):
    ones = np.ones(len(value))
    return Sample(value, ones, ones, weight * ones, value < 0.5, np.arange(len(value)) if shower is None else shower)


def on_and_off(rng, shift=0.0, n_gammas=600, n_background=900, alpha=0.2):
    on = [*rng.normal(shift, 1, rng.poisson(n_gammas)), *rng.normal(1, 2, rng.poisson(n_background))]
    off = rng.normal(1, 2, rng.poisson(n_background / alpha))
    return sample(np.array([*on, *off]), np.repeat([1, -alpha], [len(on), len(off)]))


def thrown_often(rng, n_showers=500, reuse=10):
    """Most of the value's variance is the shower's, and so is the weight."""
    shower = np.repeat(np.arange(n_showers), reuse)
    value = 0.96 * rng.normal(0, 1, n_showers)[shower] + 0.28 * rng.normal(0, 1, len(shower))
    return sample(value, rng.uniform(0.5, 2, n_showers)[shower], shower)


def test_equal_distributions_give_the_chi2_and_the_pulls_of_chance():
    rng = np.random.default_rng(1)
    p_values, shifts, ratios = [], [], []
    for _ in range(1000):
        data, simulated = on_and_off(rng), thrown_often(rng)
        edges = binning.merged(binning.variable_edges(simulated, False), data, simulated)
        shape = checks.shape_check(data, simulated, edges)
        mean = checks.mean_check(data, simulated, edges[[0, -1]], False)
        efficiency = checks.efficiency_check(data, simulated)
        assert shape.chi2 < shape.chi2_statistical
        p_values.append(stats.chi2.sf(shape.chi2_statistical, shape.ndf))
        shifts.append(mean.value / mean.error)
        ratios.append((efficiency.value - 1) / efficiency.error)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert stats.kstest(shifts, "norm").pvalue > 0.01
    assert stats.kstest(ratios, "norm").pvalue > 0.01


def test_a_shift_is_measured_and_only_a_large_one_outgrows_the_allowance():
    rng = np.random.default_rng(2)
    simulated = thrown_often(rng, 100_000, 1)
    small, large = (
        checks.mean_check(on_and_off(rng, shift, 100_000), simulated, (-5, 5), False) for shift in (0.04, 0.5)
    )
    assert (small.value, large.value) == pytest.approx((0.04, 0.5), abs=0.015)
    assert small.chi2_statistical > 25 and small.p_value > 0.1
    assert large.p_value < 1e-6


def test_an_efficiency_has_the_binomial_error():
    data, simulated = sample(np.repeat([0.0, 1.0], [60, 40])), sample(np.repeat([0.0, 1.0], [800, 200]))
    check = checks.efficiency_check(data, simulated)
    assert (check.data, check.simulated, check.value) == pytest.approx((0.6, 0.8, 0.75))
    assert check.error == pytest.approx(0.75 * np.sqrt(0.4 / 60 + 0.2 / 800))


@given(seed=st.integers(0, 1000), reuse=st.integers(2, 20))
def test_copies_of_a_throw_add_no_precision(seed, reuse):
    once = thrown_often(np.random.default_rng(seed), 50, 1)
    often = sample(np.repeat(once.value, reuse), np.repeat(once.weight, reuse) / reuse, np.repeat(once.shower, reuse))
    edges = np.linspace(-2, 2, 5)
    assert often.worth == pytest.approx(once.worth)
    assert often.histogram(edges)[1] == pytest.approx(once.histogram(edges)[1])


def fitted_to(curvature, n_gammas, seed):
    """The fit to energies that are drawn from a log-parabola, in bins of which the last is two decades wide."""
    rng = np.random.default_rng(seed)
    energy = np.geomspace(0.05, 25, 20_000)
    simulated = Sample(energy, energy, energy, energy, energy > 0, np.arange(len(energy)))  # weights: dE for each
    chance = Spectrum(2.5, curvature).applied_to(simulated).weight
    data = sample(rng.choice(energy, n_gammas, p=chance / chance.sum()))
    return fit_spectrum(data, simulated, np.array([0.05, 0.07, 0.1, 0.16, 0.25, 25]), Spectrum(2.0))


def test_the_scatter_of_a_faint_power_law_is_not_taken_for_a_curvature():
    spectra = [fitted_to(0.0, 200, seed) for seed in range(20)]
    assert [spectrum.curvature for spectrum in spectra] == [0] * 20
    assert [spectrum.index for spectrum in spectra] == pytest.approx([2.5] * 20, abs=0.4)


def test_a_clear_curvature_is_found():
    spectrum = fitted_to(0.3, 20_000, 0)
    assert spectrum.curvature == pytest.approx(0.3, abs=0.05)
    assert spectrum.index == pytest.approx(2.5, abs=0.2)
