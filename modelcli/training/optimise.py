"""Gradient descent with JAX and optax. Only training imports this, and with it those libraries."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
import optax

Weights = TypeVar("Weights")


def descend(
    loss: Callable[[Weights, Any], Any],
    weights: Weights,
    draw: Callable[[int, Weights], Any],
    steps: int,
    rate: float,
    decay: float = 0.0,
) -> Weights:
    """Minimise `loss(weights, batch)` by AdamW, with a rate that falls to zero.

    `draw(step, weights)` gives a batch of arrays, of the same shapes each time. A batch whose gradient is not finite
    is passed over. The result has NumPy's arrays, of the types that `weights` had.
    """
    schedule = optax.warmup_cosine_decay_schedule(0.0, rate, min(30, steps // 2), steps)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(schedule, b2=0.99, weight_decay=decay))

    @jax.jit
    def step(now: Weights, state: Any, batch: Any) -> tuple[Weights, Any]:
        gradient = jax.grad(loss)(now, batch)
        is_finite = jax.numpy.isfinite(sum(abs(part).sum() for part in jax.tree.leaves(gradient)))
        updates, state = optimiser.update(
            jax.tree.map(lambda g: jax.numpy.where(is_finite, g, 0), gradient), state, now
        )
        return optax.apply_updates(now, updates), state

    now = jax.tree.map(lambda w: np.asarray(w, np.float32), weights)
    state = optimiser.init(now)
    for done in range(steps):
        now, state = step(now, state, draw(done, now))
    return jax.tree.map(lambda new, old: np.array(new, old.dtype), now, weights)


def summing(owner: Any, n_events: int) -> Callable[[Any], Any]:
    """The sum over each event's rows. Padding, whose `owner` is `n_events`, is left out."""
    return lambda values: jax.ops.segment_sum(values, owner, n_events, indices_are_sorted=True)
