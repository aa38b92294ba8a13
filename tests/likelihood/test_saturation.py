import numpy as np
from scipy import stats

from modelcli.likelihood.saturation import censor
from modelcli.templates.block import INFORMATION, SCORE, TERM
from tests import naive

LIMIT, NOISE, LINEAR, QUADRATIC = 2000.0, 7.0, 1.6, 0.02
WIDTH = np.sqrt(NOISE + LINEAR * LIMIT + QUADRATIC * LIMIT**2) / LIMIT


def censored(log_mu, charge=LIMIT):
    shape = {"NOISE": NOISE, "LINEAR": LINEAR, "QUADRATIC": QUADRATIC}
    block, count = naive.block_of(MU=np.exp(log_mu), CHARGE=charge, TERM=7.0, SCORE=8.0, INFORMATION=9.0, **shape)
    censor(block, count, LIMIT)
    return np.array([naive.read(block, row, count) for row in (TERM, SCORE, INFORMATION)])


def test_a_saturated_pixel_has_the_chance_of_reaching_the_limit():
    log_mu, step = np.log(LIMIT) + WIDTH * np.linspace(-2.99, 8, 60), 1e-4
    below, at, above = (-2 * stats.norm.logsf(np.log(LIMIT), log_mu + d, WIDTH) for d in (-step, 0, step))
    expected = [at, (above - below) / (4 * step), (above - 2 * at + below) / (2 * step**2)]
    np.testing.assert_allclose(censored(log_mu), expected, rtol=1e-4, atol=1e-5)


def test_far_below_the_limit_the_term_goes_on_smoothly_and_stays_small():
    log_mu = np.log(LIMIT) + WIDTH * np.linspace(-6, -2, 201)
    term, score, information = censored(log_mu)
    np.testing.assert_allclose(np.gradient(term, log_mu)[1:-1] / 2, score[1:-1], rtol=5e-3)
    assert (information > 0).all()
    assert term[0] < censored(np.array([-14.0]))[0, 0] < 100


def test_other_pixels_are_left_alone():
    np.testing.assert_array_equal(censored(np.log([10.0, 5000.0]), LIMIT - 1).T, [[7, 8, 9]] * 2)
