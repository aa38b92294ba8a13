import numpy as np
import pytest
from scipy.integrate import quad

from modelcli.shower.angular import cosine_to_axis, magnetic_widening, mean_reduced_angle, rescaled_angle
from modelcli.shower.coefficients import load_coefficients

PRINTED = load_coefficients("printed")


@pytest.mark.parametrize("age", [0.4, 1.0, 1.5])
def test_the_mean_angle_is_the_printed_formula(age):
    energy, ln_s = np.array([25.0, 144.0, 3000.0]), np.log(age)
    p0 = 0.506 * np.exp(0.351 * ln_s - 0.147 * ln_s**2)
    p1 = 144 * np.exp(0.33 * ln_s - 0.11 * ln_s**2)
    p2 = 0.887 * np.exp(0.0507 * ln_s - 0.014 * ln_s**2)
    np.testing.assert_allclose(mean_reduced_angle(energy, np.array(age), PRINTED), p0 / (1 + (p1 / energy) ** p2))


def test_the_mean_angle_near_the_maximum_agrees_with_the_paper_s_average_over_ages():
    energy = np.geomspace(20, 2000, 10)
    average = 0.435 / (1 + (111 / energy) ** 0.92)
    np.testing.assert_allclose(mean_reduced_angle(energy, np.array(0.8), PRINTED), average, rtol=0.08)


@pytest.mark.parametrize(("energy", "p"), [(299.0, (1.55, 0.29, 2.5, 0.73)), (301.0, (1.16, 0.50, 1.8, 0.57))])
def test_rescaled_angles_are_the_quantiles_of_the_printed_density(energy, p):
    def share_below(end):
        return quad(lambda x: np.exp(-0.5 * (p[0] + p[1] * x + p[2] * np.arctan(x - p[3])) ** 2), -12, end)[0]

    probability = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    log_u = np.log10(rescaled_angle(probability, np.array(energy), PRINTED))
    np.testing.assert_allclose([share_below(x) / share_below(12) for x in log_u], probability, atol=3e-3)


def test_a_small_reduced_angle_is_the_square_of_the_angle_over_the_scattering_angle():
    angle = np.arccos(cosine_to_axis(np.array(0.25), np.array(2100.0)))
    assert angle == pytest.approx(0.5 * 21 / 2100, rel=1e-5)


def test_only_the_refitted_shower_feels_the_geomagnetic_field():
    bending, energy = np.array([0.0, 5.0, 20.0]), np.array(200.0)
    np.testing.assert_array_equal(magnetic_widening(bending, energy, PRINTED), 1)
    none, weak, strong = magnetic_widening(bending, energy, load_coefficients("refitted"))
    assert 1 == none < weak < strong
