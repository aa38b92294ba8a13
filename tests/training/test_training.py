"""The gradients by which the likelihood is learned, and the descent that follows them."""

import jax
import numpy as np
import pytest

from modelcli.likelihood.network import forward
from modelcli.likelihood.student import N_INPUTS, N_OUTPUTS, starting_network
from modelcli.reco.refinement import Refinement
from modelcli.training import learn_pixels, learn_refinement
from tests import drawn, naive


def test_training_finds_the_density_that_the_charges_were_drawn_from(monkeypatch):
    rng, count, true = np.random.default_rng(0), 100_000, np.array([0.5, np.log(0.1), 0.1, -1.0])
    mu = np.exp(rng.uniform(0, 6, count))
    pivot, law = naive.log_charge_law(mu, 1.0, naive.density_shape(mu, 1.0, 0.16, true))
    measured = np.array(np.broadcast_arrays(np.exp(law.rvs(random_state=rng)) - pivot, 1.0, 0.16, mu), np.float32)
    inputs = np.zeros((N_INPUTS, count), np.float32)

    def gradient(rows, outputs):
        return learn_pixels.term_derivatives(measured[:, rows].copy(), outputs)[:N_OUTPUTS]

    monkeypatch.setattr(learn_pixels, "MAX_STEPS", 300)
    learned = learn_pixels._train(starting_network(), inputs, gradient, rate=0.03, decay=1e-4)
    np.testing.assert_allclose(forward(learned, inputs[:, :1])[:, 0], true, atol=0.12)


def test_the_refinement_s_gradient_matches_finite_differences(work):
    learned, images, pixels, shower, truth = drawn.before_refinement(work)
    maxima = learn_refinement.Maxima(images, pixels, np.bincount(images["event"]), shower, truth)
    batch, rng = learn_refinement.Batches(maxima, learned).draw(), np.random.default_rng(0)
    refinement = Refinement(*(np.asarray(weights, float) for weights in learned.refinement))
    with jax.enable_x64(True):
        loss = jax.jit(jax.value_and_grad(learn_refinement.loss))
        for name, gradient in loss(refinement, batch)[1]._asdict().items():
            weights, size = getattr(refinement, name), float(np.linalg.norm(gradient))
            assert size > 0, name
            for direction in (np.array(gradient), rng.normal(size=gradient.shape)):
                step = 3e-4 * direction / np.linalg.norm(direction)
                below, above = (
                    float(loss(refinement._replace(**{name: weights + s}), batch)[0]) for s in (-step, step)
                )
                assert (above - below) / 2 == pytest.approx(float((gradient * step).sum()), abs=3e-6 * size), name
