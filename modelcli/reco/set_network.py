"""A network for events with any number of images, in any order (Deep Sets; Zaheer et al. 2017)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from modelcli.errors import InputError
from modelcli.kernel import kernel


class Layers(NamedTuple):
    """Each is shaped (inputs + 1, outputs), with the bias in the last row."""

    first: Any
    second: Any
    context: Any  # from the mean over an event's images
    own: Any  # for each image again, now that it knows of the others
    by_image: Any
    by_event: Any


class Ensemble(NamedTuple):
    """Several networks, whose outputs are averaged. The layers have a first axis for them."""

    limits: np.ndarray  # (2, input): inputs are held within what training saw
    centre: np.ndarray  # (input)
    per_unit: np.ndarray  # (input); 0 hides an input from the network
    first: np.ndarray
    second: np.ndarray
    context: np.ndarray
    own: np.ndarray
    by_image: np.ndarray
    by_event: np.ndarray

    def standardised(self, inputs: np.ndarray) -> np.ndarray:
        return ((inputs.clip(*self.limits) - self.centre) * self.per_unit).astype(np.float32)

    @property
    def members(self) -> list[Layers]:
        return [Layers(*(np.asarray(w, np.float32) for w in layers)) for layers in zip(*self[3:], strict=True)]


@kernel
def _dense(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A library's product of matrices rounds a row differently by its place, and no event may depend on another."""
    outputs, n = np.empty((len(inputs), weights.shape[1]), np.float32), inputs.shape[1]
    for row in range(len(inputs)):
        x, out = inputs[row], outputs[row]
        for j in range(len(out)):
            out[j] = weights[n, j]
        for k in range(0, n - 3, 4):
            a, b, c, d = x[k], x[k + 1], x[k + 2], x[k + 3]
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for j in range(len(out)):
                out[j] += a * wa[j] + b * wb[j] + c * wc[j] + d * wd[j]
        for k in range(n - n % 4, n):
            for j in range(len(out)):
                out[j] += x[k] * weights[k, j]
    return outputs


def _bend(x: Any) -> Any:
    """A smooth max(x, 0) that needs no exponential."""
    return 0.5 * x * (1 + x / (1 + abs(x)))


def run_layers(
    layers: Layers, inputs: Any, owner: Any, mean: Callable[[Any], Any], dense: Callable[[Any, Any], Any] = _dense
) -> tuple[Any, Any]:
    """The outputs for each image and for each event. `owner` gives an image's event, and `mean` averages over them."""
    hidden = _bend(dense(inputs, layers.first))
    hidden = hidden + _bend(dense(hidden, layers.second))
    hidden = hidden + _bend(dense(hidden, layers.own) + dense(mean(hidden), layers.context)[owner])
    return dense(hidden, layers.by_image), dense(mean(hidden), layers.by_event)


def run_ensemble(ensemble: Ensemble, inputs: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `run_layers`, for raw `inputs` (image, input) of events that have `count` images each."""
    width = ensemble.first.shape[-1]
    rows = [len(ensemble.centre) + 1] + [width + 1] * 5
    if inputs.shape[1] != len(ensemble.centre) or [layer.shape[1] for layer in ensemble[3:]] != rows:
        raise InputError("a network of the calibration was trained on other inputs; calibrate again with --force")
    owner, first, per_image = np.repeat(np.arange(len(count)), count), np.cumsum(count) - count, 1 / count[:, None]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, first) * per_image.astype(np.float32)

    standardised = ensemble.standardised(inputs)
    by_image, by_event = zip(*(run_layers(m, standardised, owner, mean) for m in ensemble.members), strict=True)
    return np.mean(by_image, axis=0), np.mean(by_event, axis=0)
