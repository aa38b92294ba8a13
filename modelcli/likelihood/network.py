"""A network of one hidden layer, as plain arrays."""

from typing import NamedTuple

import numpy as np


class Network(NamedTuple):
    """float32 weights; the last column of each is the bias. The activation is x / (1 + |x|)."""

    hidden: np.ndarray  # (hidden, inputs + 1)
    output: np.ndarray  # (outputs, hidden + 1)


def constant_network(n_inputs: int, n_hidden: int, outputs: tuple[float, ...]) -> Network:
    """A network that gives `outputs` everywhere, and is ready to be trained."""
    hidden = np.random.default_rng(0).normal(0, 0.7, (n_hidden, n_inputs + 1))
    output = np.column_stack([np.zeros((len(outputs), n_hidden)), outputs])
    return Network(hidden.astype(np.float32), output.astype(np.float32))


def forward(network: Network, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs and the hidden layer, for inputs shaped (input, sample)."""
    hidden = network.hidden[:, :-1] @ inputs + network.hidden[:, -1:]
    hidden /= 1 + np.abs(hidden)
    return network.output[:, :-1] @ hidden + network.output[:, -1:], hidden
