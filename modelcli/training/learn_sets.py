"""Training the networks of reco/set_network.py."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from modelcli.reco.description import Description
from modelcli.reco.set_network import Ensemble, Layers, run_layers
from modelcli.training.optimise import descend, summing
from modelcli.training.rows import padded, ranges_of

WIDTH = 64
IMAGES_PER_STEP = 768
RAREST = 2e-4  # the share of the images that may lie beyond either limit of an input


class Lessons(NamedTuple):
    """Events to learn from. `by_image` and `by_event` are arrays that only the loss reads."""

    description: Description
    count: np.ndarray  # type: ignore[assignment]  # of images
    chance: np.ndarray  # of being drawn, relative to the others
    by_image: tuple[np.ndarray, ...]
    by_event: tuple[np.ndarray, ...]


class Batch(NamedTuple):
    """Some events, padded to fixed sizes."""

    inputs: Any
    owner: Any  # for each image
    count: Any  # 0 in the padding
    mirrored: Any  # for each event
    by_image: tuple[Any, ...]
    by_event: tuple[Any, ...]


class Schedule(NamedTuple):
    passes: float
    max_steps: int
    rate: float
    decay: float
    blur: float  # noise on the standardised inputs, which keeps a network from knowing its showers by heart


# From a batch and the outputs for its images and its events, the loss of each event.
Loss = Callable[[Batch, Any, Any], Any]


def joined(descriptions: Sequence[Description]) -> Description:
    return descriptions[0]._replace(inputs=np.concatenate([each.inputs for each in descriptions]))


def _limits(description: Description) -> np.ndarray:
    low, high = np.quantile(description.inputs[:: len(description.inputs) // 100_000 + 1], [RAREST, 1 - RAREST], axis=0)
    return np.array([np.where(description.odd, -high, low), high])


def new_ensemble(
    description: Description, hidden: Collection[str], n_outputs: tuple[int, int], n_members: int
) -> Ensemble:
    """Untrained, with outputs of 0 for images and events. It does not see the `hidden` inputs, nor constant ones."""
    limits, rng = _limits(description), np.random.default_rng(0)
    inputs = description.inputs[:: len(description.inputs) // 100_000 + 1].clip(*limits)
    centre, spread = np.where(description.odd, 0, inputs.mean(axis=0)), inputs.std(axis=0)
    seen = ~np.isin(description.names, list(hidden)) & (spread > 1e-4)
    # An input that hardly varied, such as one run's zenith angle, is not blown up.
    per_unit = seen / np.maximum(spread, 0.15)
    inner = [rng.normal(0, n**-0.5, (n_members, n + 1, WIDTH)) for n in (len(centre), WIDTH, WIDTH, WIDTH)]
    outer = [np.zeros((n_members, WIDTH + 1, n)) for n in n_outputs]
    return Ensemble(limits, centre, per_unit, *(layer.astype(np.float16) for layer in inner + outer))


def resumed(ensemble: Ensemble, description: Description) -> Ensemble:
    """Ready to learn from these events too."""
    low, high = _limits(description)
    return ensemble._replace(
        limits=np.array([np.minimum(low, ensemble.limits[0]), np.maximum(high, ensemble.limits[1])])
    )


def _dense(inputs: Any, weights: Any) -> Any:
    return inputs @ weights[:-1] + weights[-1]


def train_ensemble(
    start: Ensemble, lessons: Lessons, loss: Loss, schedule: Schedule, left_out: np.ndarray | None = None
) -> Ensemble:
    """Train each member on its own draws, half of them mirrored. `left_out` (member, event) is kept from each."""
    inputs, count, rng = start.standardised(lessons.description.inputs), lessons.count, np.random.default_rng(1)
    first, signs = np.cumsum(count) - count, np.where(lessons.description.odd, -1, 1).astype(np.float32)
    n_events = round(IMAGES_PER_STEP / np.average(count, weights=lessons.chance))
    n_images = max(IMAGES_PER_STEP, count.max())
    steps = min(round(schedule.passes * len(count) / n_events) + 1, schedule.max_steps)
    blur = (rng.normal(0, schedule.blur, (20 * n_images, len(signs))) * (start.per_unit > 0)).astype(np.float32)

    def draw(cumulative: np.ndarray) -> Batch:
        events = np.searchsorted(cumulative, rng.random(n_events) * cumulative[-1], side="right")
        events = events[np.cumsum(count[events]) <= n_images]
        rows, owner = ranges_of(first[events], count[events]), np.repeat(np.arange(len(events)), count[events])
        mirrored, mine = rng.random(n_events) < 0.5, inputs[rows] + blur[rng.integers(19 * n_images) :][: len(rows)]
        mine[mirrored[owner]] *= signs
        by_image = tuple(padded(values[rows], n_images) for values in lessons.by_image)
        by_event = tuple(padded(values[events], n_events, 1) for values in lessons.by_event)
        owner = padded(owner, n_images, n_events)
        return Batch(padded(mine, n_images), owner, padded(count[events], n_events), mirrored, by_image, by_event)

    def mean_loss(layers: Layers, batch: Batch) -> Any:
        total, per_image = summing(batch.owner, n_events), 1 / jnp.maximum(batch.count, 1)[:, None]
        outputs = run_layers(layers, batch.inputs, batch.owner, lambda values: total(values) * per_image, _dense)
        return jnp.where(batch.count > 0, loss(batch, *outputs), 0).mean()

    members = []
    for number, layers in enumerate(start.members):
        chances = np.cumsum(lessons.chance if left_out is None else lessons.chance * ~left_out[number])
        members.append(descend(mean_loss, layers, lambda *_, c=chances: draw(c), steps, schedule.rate, schedule.decay))
    return Ensemble(*start[:3], *(np.array(layer, np.float16) for layer in zip(*members, strict=True)))
