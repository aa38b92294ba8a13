"""The gradients by which the likelihood is learned, and the descent that follows them."""

import numpy as np
import pytest

from modelcli.likelihood.network import Network, forward
from modelcli.likelihood.student import N_INPUTS, N_OUTPUTS, starting_network
from modelcli.reco.refinement import Refinement
from modelcli.training.learn_pixels import term_derivatives
from modelcli.training.learn_refinement import loss_and_gradient
from modelcli.training.optimise import backward, train
from tests import drawn, naive


def test_backpropagation_matches_finite_differences():
    rng = np.random.default_rng(0)
    hidden, output, inputs, weights = (rng.normal(size=shape) for shape in ((4, 3), (2, 5), (2, 7), (2, 7)))

    def loss(flat):
        return (weights * naive.network((flat[:12].reshape(4, 3), flat[12:].reshape(2, 5)), inputs)).sum()

    network = Network(hidden, output)
    found = np.append(*backward(network, inputs, forward(network, inputs)[1], weights))
    np.testing.assert_allclose(found, naive.jacobian(loss, np.append(hidden, output), [1e-6] * 22), atol=1e-6)


def test_training_finds_the_density_that_the_charges_were_drawn_from():
    rng, count, true = np.random.default_rng(0), 100_000, np.array([0.5, np.log(0.1), 0.1, -1.0])
    mu = np.exp(rng.uniform(0, 6, count))
    pivot, law = naive.log_charge_law(mu, 1.0, naive.density_shape(mu, 1.0, 0.16, true))
    measured = np.array(np.broadcast_arrays(np.exp(law.rvs(random_state=rng)) - pivot, 1.0, 0.16, mu), np.float32)
    inputs = np.zeros((N_INPUTS, count), np.float32)

    def gradient(rows, outputs):
        return term_derivatives(measured[:, rows].copy(), outputs)[:N_OUTPUTS]

    learned = train(starting_network(), inputs, gradient, steps=300, rate=0.03, decay=1e-4)
    np.testing.assert_allclose(forward(learned, inputs[:, :1])[0][:, 0], true, atol=0.12)


@pytest.fixture(scope="module")
def fitted(work):
    return drawn.before_refinement(work)


@pytest.mark.parametrize("name", Refinement._fields)
def test_the_refinement_s_gradient_matches_finite_differences(fitted, name):
    refinement, *events = fitted
    gradient = Refinement(*loss_and_gradient(refinement, *events)[1])._asdict()[name]
    rng, weights = np.random.default_rng(0), getattr(refinement, name)
    # Weights that would mix odd and even functions have no gradient, and stay zero.
    for direction in (gradient, rng.normal(size=gradient.shape) * (gradient != 0)):
        step = 3e-3 * direction / np.linalg.norm(direction)
        below, above = (
            loss_and_gradient(refinement._replace(**{name: (weights + s).astype(weights.dtype)}), *events)[0]
            for s in (-step, step)
        )
        assert (above - below) / 2 == pytest.approx((gradient * step).sum(), abs=3e-5 * float(np.linalg.norm(gradient)))
