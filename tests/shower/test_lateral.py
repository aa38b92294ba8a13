import numpy as np
import pytest
from numpy import exp, log
from scipy.integrate import quad

from modelcli.shower.coefficients import load_coefficients
from modelcli.shower.lateral import offset_moments, reduced_offset

PRINTED = load_coefficients("printed")


@pytest.mark.parametrize(("w", "s", "e"), [(0.02, 0.5, 30.0), (0.4, 1.0, 200.0), (3.0, 1.4, 5000.0)])
def test_the_moments_are_the_printed_formulas(w, s, e):
    mean_x = 24.3 * exp(0.63 * log(w) + 0.025 * log(w) ** 2) * (1 + 0.2 * s**4.6) * (1 - exp(-0.11 * s**0.7))
    sigma_x = 28.7 * w**0.085 * (1 + 0.9 * w**0.6) * (1 + 0.37 * s**3.9) * (1 - exp(-0.03 * s**0.8))
    sigma_y = 2.65 * w**0.03 * (1 + 0.51 * w**0.5) * (1 + 0.2 * s**4.5) * (1 - exp(-0.2 * s))
    by_energy = [21 / e * exp(a * log(e) - b * log(e) ** 2) for a, b in ((0.47, 0.023), (0.55, 0.028), (0.675, 0.035))]
    found = offset_moments(np.array(w), np.array(s), np.array(e), PRINTED)
    np.testing.assert_allclose(found, np.multiply([mean_x, sigma_x, sigma_y], by_energy))


def test_reduced_offsets_are_the_quantiles_of_the_printed_density_at_unit_variance():
    def moment(power, end=np.inf):
        return quad(lambda y: y**power * exp(-2.5 * y**2 / (0.2 + y**1.4)), 0, end)[0]

    probability = np.array([0.5, 0.6, 0.8, 0.95, 0.999])
    offsets = reduced_offset(probability, PRINTED.shape_y)
    found = [0.5 + 0.5 * moment(0, abs(y) * np.sqrt(moment(2) / moment(0))) / moment(0) for y in offsets]
    np.testing.assert_allclose(found, probability, atol=1e-4)
    np.testing.assert_allclose(reduced_offset(1 - probability, PRINTED.shape_y), -offsets, atol=1e-9)
