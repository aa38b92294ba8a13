import numpy as np
import pytest

from modelcli.likelihood.poisson import MU_FLOOR, look_up, poisson_expectations, poisson_terms, summed_term
from modelcli.templates.block import INFORMATION, SCORE, TERM
from tests import drawn, naive

MUS = [0.01, 0.3, 1.7, 9.0, 80.0, 700.0]
# σp and σγ, off the tables' nodes: a dark sky, the usual one, the low gain, and a star.
WIDTHS = [(0.45, 0.33), (1.05, 0.4), (2.9, 0.47), (7.0, 0.25), (20.0, 0.4)]


def looked_up(charges, mu, sigma_p, sigma_gamma):
    tables = drawn.tables()
    return np.transpose([look_up(tables, float(s), mu, sigma_p**2, sigma_gamma**2) for s in charges])


def summed(charges, mu, *widths):
    """The term, and half its derivative by ln μ."""
    below, at, above = (naive.poisson_term(charges, mu * np.exp(d) + MU_FLOOR, *widths) for d in (-1e-5, 0, 1e-5))
    return at, (above - below) / 4e-5


def width_of(mu, sigma_p, sigma_gamma):
    return np.sqrt(sigma_p**2 + mu * (1 + sigma_gamma**2))


@pytest.mark.parametrize("widths", WIDTHS)
def test_the_quick_sum_matches_the_full_one(widths):
    for mu in MUS:
        charges = mu + width_of(mu, *widths) * np.array([-5, -1, 0, 0.7, 4, 30])
        found = [summed_term(s, mu, widths[0] ** 2, widths[1] ** 2)[0] for s in charges]
        np.testing.assert_allclose(found, naive.poisson_term(charges, mu, *widths), atol=1e-4)


@pytest.mark.parametrize("widths", WIDTHS)
def test_the_term_and_its_derivative_match_direct_summation(widths):
    for mu in MUS:
        charges = np.maximum(mu + width_of(mu, *widths) * np.linspace(-2, 8, 31), -2 * widths[0])
        (term, score, information, *_), expected = looked_up(charges, mu, *widths), summed(charges, mu, *widths)
        np.testing.assert_allclose(term, expected[0], atol=0.03, rtol=0.01, err_msg=f"μ = {mu}")
        np.testing.assert_allclose(
            score, expected[1], atol=0.03 * information[0] ** 0.5, rtol=0.05, err_msg=f"μ = {mu}"
        )


@pytest.mark.parametrize("widths", WIDTHS)
def test_far_below_the_model_the_term_is_within_six_percent(widths):
    """The nodes are too far apart there to resolve a narrow pedestal's peak."""
    for mu in MUS:
        charges = mu - width_of(mu, *widths) * np.linspace(2, 4, 7)
        np.testing.assert_allclose(looked_up(charges, mu, *widths)[0], summed(charges, mu, *widths)[0], rtol=0.06)


@pytest.mark.parametrize("widths", WIDTHS)
def test_the_mean_variance_and_information_match_quadrature(widths):
    for mu in MUS:
        charges = mu + width_of(mu, *widths) * np.linspace(-7, 14, 200)
        term, score = summed(charges, mu, *widths)
        chance = np.exp(-term / 2) * (charges[1] - charges[0])
        assert chance.sum() == pytest.approx(1, abs=1e-4)
        information, mean, variance = looked_up([mu], mu, *widths)[2:, 0]
        assert mean == pytest.approx(chance @ term, abs=0.01), mu
        assert variance == pytest.approx(chance @ (term - chance @ term) ** 2, rel=0.015), mu
        assert information == pytest.approx(chance @ score**2, rel=0.03), mu


@pytest.mark.parametrize("widths", WIDTHS[1:])
@pytest.mark.parametrize("mu", [0.0, 5000.0], ids=["eq. 23", "eq. 25"])
def test_the_paper_s_two_limits(mu, widths):
    width, z = width_of(mu, *widths), np.linspace(-1.5, 1.5, 7)
    term, _, _, mean, variance = looked_up(mu + width * z, mu, *widths)
    np.testing.assert_allclose(term, np.log(2 * np.pi * width**2) + z**2, atol=0.02)
    np.testing.assert_allclose(mean, 1 + np.log(2 * np.pi * width**2), atol=2e-3)
    np.testing.assert_allclose(variance, 2, atol=0.01)


def test_any_charge_has_a_finite_term_that_grows_with_its_distance():
    for mu in (0.0, 5.0, 1e6):
        for sign in (-1, 1):
            found = looked_up(mu + sign * np.geomspace(10, 1e6, 60) * width_of(mu, 1.0, 0.4), mu, 1.0, 0.4)
            assert np.isfinite(found).all()
            assert (np.diff(found[0]) > 0).all()


def test_a_block_gets_each_pixel_s_values():
    charges = np.linspace(-2, 30, 33)
    block, count = naive.block_of(CHARGE=charges, MU=8.0, NOISE=1.5**2, SPREAD=0.5**2)
    mean, variance = np.zeros((2, count), np.float32)
    poisson_terms(block, count, drawn.tables())
    poisson_expectations(block, count, drawn.tables(), mean, variance)
    found = [*(naive.read(block, row, count) for row in (TERM, SCORE, INFORMATION)), mean, variance]
    np.testing.assert_allclose(found, looked_up(charges, 8.0, 1.5, 0.5), rtol=1e-5, atol=1e-6)
