"""A network of one hidden layer, as plain arrays."""

from typing import Any, NamedTuple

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


def for_types(network: Network, n_types: int) -> Network:
    """The same network for each type of telescope, stacked on a first axis."""
    return Network(*(np.repeat(weights[None], n_types, axis=0) for weights in network))


def forward(network: Network, inputs: Any) -> Any:
    """The outputs, for inputs shaped (input, sample). It takes the arrays of NumPy and of JAX."""
    hidden = network.hidden[:, :-1] @ inputs + network.hidden[:, -1:]
    return network.output[:, :-1] @ (hidden / (1 + abs(hidden))) + network.output[:, -1:]
