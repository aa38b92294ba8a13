import numpy as np
import pytest

from modelcli.shower.coefficients import load_coefficients
from modelcli.shower.longitudinal import particles_above, shower_age

PRINTED = load_coefficients("printed")
ENERGIES = [0.03, 1.0, 100.0]


@pytest.mark.parametrize("energy", ENERGIES)
def test_the_age_is_zero_at_the_start_and_one_at_the_maximum(energy):
    maximum = 0.97 * np.log(energy * 1e6 / 83) - 1.32
    np.testing.assert_allclose(shower_age(np.array([1e-9, maximum, 1e9]), energy, PRINTED), [0, 1, 2.66], atol=1e-6)


@pytest.mark.parametrize("energy", ENERGIES)
def test_a_shower_starts_as_one_pair(energy):
    count = particles_above(np.array([1e-9]), np.array([20.0, 300.0, 2000.0]), energy, PRINTED)
    np.testing.assert_allclose(count, 2, rtol=1e-6)


@pytest.mark.parametrize("energy", ENERGIES)
@pytest.mark.parametrize("threshold", [20.0, 600.0])
def test_the_count_is_the_printed_formula(energy, threshold):
    t, y, ln_e = np.array([0.5, 3.0, 8.0, 20.0]), np.log(energy * 1e6 / 83), np.log(threshold)
    a = (1.058 + 0.014 * y) + 1.6e-2 * abs(ln_e - 6) ** 1.5
    b = 2.55 + 0.067 * ln_e
    c = 0.97 * y - 1.43 + 0.137 * ln_e - (0.0712 + 0.0005 * y) * ln_e**2
    s = b / (1 + c * (b - 1) / t)
    expected = a / y**0.5 * np.exp(t * (1 - b / (b - 1) * np.log(s))) + (2 - a / y**0.5) * np.exp(-t)
    np.testing.assert_allclose(particles_above(t, np.array([threshold]), energy, PRINTED)[:, 0], expected)


@pytest.mark.parametrize("name", ["printed", "refitted"])
@pytest.mark.parametrize("energy", ENERGIES)
def test_no_band_of_energy_holds_a_negative_number_of_particles(name, energy):
    count = particles_above(np.linspace(0.01, 60, 200), np.geomspace(20, 1e5, 50), energy, load_coefficients(name))
    assert (np.diff(count, axis=1, append=0) <= 0).all()


@pytest.mark.parametrize("name", ["printed", "refitted"])
def test_a_shower_grows_as_its_energy_and_deepens_as_its_logarithm(name):
    t = np.linspace(0.01, 40, 4000)
    low, high = (particles_above(t, np.array([20.0]), e, load_coefficients(name))[:, 0] for e in (1.0, 10.0))
    assert high.sum() / low.sum() == pytest.approx(10, rel=0.1)
    assert t[high.argmax()] - t[low.argmax()] == pytest.approx(np.log(10), rel=0.05)
