"""Training a small network by Adam (Kingma & Ba 2015)."""

from collections.abc import Callable

import numpy as np

from modelcli.likelihood.network import Network, forward

BATCH = 4096

# Given the samples' slice and the outputs for them, the loss's derivatives by those outputs.
LossGradient = Callable[[slice, np.ndarray], np.ndarray]


def backward(network: Network, inputs: np.ndarray, hidden: np.ndarray, by_output: np.ndarray) -> list[np.ndarray]:
    """The derivatives of the summed loss by both layers' weights."""
    by_hidden = (network.output[:, :-1].T @ by_output) * (1 - np.abs(hidden)) ** 2
    return [np.column_stack([by @ below.T, by.sum(axis=1)]) for by, below in ((by_hidden, inputs), (by_output, hidden))]


def descend(
    weights: list[np.ndarray], gradient: Callable[[int, list[np.ndarray]], list[np.ndarray]], steps: int, rate: float
) -> list[np.ndarray]:
    """Minimise a loss whose `gradient` is given the step's number and the weights. The rate falls to zero."""
    weights = [w.copy() for w in weights]
    means, squares = ([np.zeros_like(w) for w in weights] for _ in range(2))
    for step in range(1, steps + 1):
        pace = rate * min(step / 30, 1) * 0.5 * (1 + np.cos(np.pi * step / steps))
        for w, g, mean, square in zip(weights, gradient(step, weights), means, squares, strict=True):
            mean[:] += 0.1 * (g - mean)
            square[:] += 0.01 * (g * g - square)
            w[:] -= pace * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-9)
    return weights


def train(network: Network, inputs: np.ndarray, loss: LossGradient, steps: int, rate: float, decay: float) -> Network:
    """Fit a network to shuffled samples, shaped (input, sample). `decay` pulls the weights toward zero."""
    size = min(BATCH, inputs.shape[1])

    def gradient(step: int, weights: list[np.ndarray]) -> list[np.ndarray]:
        start = step % (inputs.shape[1] // size) * size
        rows, now = slice(start, start + size), Network(*weights)
        outputs, hidden = forward(now, inputs[:, rows])
        gradients = backward(now, inputs[:, rows], hidden, loss(rows, outputs) / size)
        for g, w in zip(gradients, weights, strict=True):
            g[:, :-1] += decay * w[:, :-1]
        return gradients

    return Network(*descend(list(network), gradient, steps, rate))
