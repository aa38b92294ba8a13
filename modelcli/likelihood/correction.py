"""A learned factor on the templates.

A template is the mean of all showers that began at one depth. The fit asks instead for the shower that looks like this
one, and it sees the true gate. The difference is smooth, 10 to 20% in an image's outskirts, and is learned from the
residuals of simulated gamma rays. It is applied once, when the templates are loaded.
"""

from typing import Any

import numpy as np

from modelcli.kernel import clamp, f32, kernel
from modelcli.likelihood.network import Network, constant_network
from modelcli.likelihood.student import squash
from modelcli.templates.bank import N_NODES, Templates
from modelcli.templates.grid import LOG_STEP, image_nodes

N_PLACE_INPUTS = 2


def no_correction() -> Network:
    return constant_network(6, 24, (0.0,))


def _bounded(x: np.ndarray) -> np.ndarray:
    return x / (1 + np.abs(x))


def place_inputs(along: np.ndarray, across: np.ndarray, cos_zenith: Any) -> list[np.ndarray]:
    """The network's first inputs, from degrees in the template's frame."""
    return [3 * _bounded(along) - 1, 4 * _bounded(np.abs(across) / (0.3 * cos_zenith)) - 2]


def shower_inputs(log_energy: np.ndarray, depth: np.ndarray, impact: np.ndarray) -> list[np.ndarray]:
    """Its other inputs, each held within the range that simulations cover. `impact` is in m × cos(zenith)."""
    far, past_pool = np.minimum(impact, 500) / 120 - 1.3, 2 * _bounded((impact - 125) / 40)
    return [far, past_pool, np.clip(log_energy, -3, 3) / 2, np.clip(depth, -1, 6) / 2 - 0.8]


@kernel
def _add(values: np.ndarray, by_node: np.ndarray, by_template: np.ndarray, output: np.ndarray) -> None:
    total = np.empty(values.shape[1], np.float32)
    for t in range(len(values)):
        total[:] = output[-1]
        for h in range(len(by_node)):
            nodes, shift, weight = by_node[h], by_template[t, h], output[h]
            for n in range(len(total)):
                total[n] += weight * squash(nodes[n] + shift)
        for n in range(len(total)):
            values[t, n] = np.int16(clamp(values[t, n] + np.floor(total[n] + f32(0.5)), f32(-32767), f32(32767)))


def correct_templates(templates: Templates, network: Network) -> None:
    """Change the templates in place."""
    along, across = (a.ravel() for a in np.meshgrid(*image_nodes(), indexing="ij"))
    for side, log_cos in enumerate(templates.log_cos_zenith):
        log_energy = templates.log_energy - templates.energy_power * log_cos
        cells = (a.ravel() for a in np.meshgrid(log_energy, templates.depth, templates.impact, indexing="ij"))
        by_node = network.hidden[:, :N_PLACE_INPUTS] @ np.array(place_inputs(along, across, np.exp(log_cos)))
        by_template = (
            np.transpose(shower_inputs(*cells)) @ network.hidden[:, N_PLACE_INPUTS:-1].T + network.hidden[:, -1]
        )
        parts = [np.ascontiguousarray(a, np.float32) for a in (by_node, by_template, network.output[0] / LOG_STEP)]
        for values in templates.values[:, side]:
            _add(values.reshape(-1, N_NODES), *parts)
