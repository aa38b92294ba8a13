"""A network's last word on the direction, the core and the energy.

The least-squares step is linear, and knows nothing of which showers trigger. A network sees what is left of each
image's residuals, and says how far to pull each of that image's levers: moves of the shower that turn with the event,
and shrink with its errors. It does so for two readings of the event, as it was fitted and with the brightest image
turned head to tail, and says which is likelier and how far off it will be. The depth is left alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from modelcli.reco.description import ODD_LOCAL, Leverage
from modelcli.reco.fit.geometry import IMPACT
from modelcli.reco.fit.workspace import CENTRE_X, CENTRE_Y, DEPTH, LOG_ENERGY, N_SHOWER
from modelcli.reco.goodness import Images
from modelcli.reco.refinement import LOCAL_UNITS, SHOWER_UNITS, Step

GROUPS = (slice(0, 2), slice(2, 4), slice(4, 5))  # direction, core and ln E
N_MOVED = DEPTH  # the parameters before the depth
N_LEVERS, N_READINGS = 15, 2
ODD_LEVERS = np.concatenate([ODD_LOCAL, np.arange(N_LEVERS - len(ODD_LOCAL)) == 0])
N_BY_IMAGE, N_BY_EVENT = N_READINGS * N_LEVERS, N_READINGS * len(GROUPS) + 1
TURNED = np.array([-1.0, -1.0, -1.0, -1.0, 1.0, 1.0])  # what turning an image head to tail does to a move
MAX_PULL = 8.0
RARELY_TURNED = -3.0  # the log-odds that the network adds to


class Options(NamedTuple):
    """What the network chooses among."""

    levers: Any  # (image, N_LEVERS, N_MOVED)
    turn: Any  # (event, N_MOVED): the move to the second reading
    error: Any  # (event, group): of the least-squares step, for one axis


class Readings(NamedTuple):
    moves: Any  # (event, N_READINGS, N_MOVED)
    log_error: Any  # (event, N_READINGS, group)
    log_odds: Any  # (event): for the second reading

    def likelier(self) -> tuple[np.ndarray, np.ndarray]:
        """The move and ln of the errors of each event's likelier reading."""
        chosen = np.arange(len(self.log_odds)), (self.log_odds > 0).astype(int)
        return self.moves[chosen], self.log_error[chosen]


def group_error(covariance: np.ndarray, group: slice) -> np.ndarray:
    """1σ for one axis of a group of parameters."""
    return np.sqrt(np.einsum("ijj->ij", covariance)[:, group].mean(axis=1))


def options_for(images: Images, shower: np.ndarray, step: Step, leverage: Leverage) -> Options:
    """`shower` (event, N_SHOWER) is where the step has led."""
    records, owner, error = images.records, images.owner, leverage.error
    chain, levers = records["chain"], np.zeros((len(owner), N_LEVERS, N_SHOWER))
    outward = chain[:, 0, :2]
    to_image = np.column_stack(
        [
            records["ellipse"][:, [CENTRE_X, CENTRE_Y]] - shower[owner, :2],
            -outward * (records["impact"] / records["impact_scale"])[:, None],
        ]
    )
    # As if this image alone were shifted in one of its local parameters.
    shifted = step.inverse[owner, :N_SHOWER] @ step.response * (error / LOCAL_UNITS)[:, None, :]
    levers[:, :6] = shifted.mT * SHOWER_UNITS
    # The whole shower: across this image, along it, in energy, and toward the image.
    levers[:, 6, :2], levers[:, 7, :2] = chain[:, 1, :2] * error[:, 1:2], outward * error[:, :1]
    levers[:, 8, LOG_ENERGY], levers[:, 9, :4] = error[:, LOG_ENERGY], 0.5 * to_image * np.tanh(error[:, :1])
    # Along the likelihood's valleys, and along the step that was taken.
    valleys = [0, IMPACT, DEPTH]
    levers[:, 10:13] = (leverage.covariance[:, :, valleys] / error[:, None, valleys]).mT
    levers[:, 13] = step.move[owner]
    levers[:, 6:14] /= images.count[owner, None, None]
    levers[:, 14] = leverage.influence

    brightest = np.lexsort((-images.log_amplitude, owner))[images.first]
    turn = np.column_stack([2 * to_image[brightest], np.zeros(len(brightest))])
    errors = np.column_stack([group_error(step.covariance, group) for group in GROUPS])
    return Options(levers[:, :, :N_MOVED], turn, errors)


def read_outputs(options: Options, by_image: Any, by_event: Any, total: Callable[[Any], Any], xp: Any = np) -> Readings:
    """From the network's outputs, in the arrays of NumPy or JAX (`xp`). `total` sums over each event's images."""
    pulls = (by_image / (1 + abs(by_image) / MAX_PULL)).reshape(-1, N_READINGS, N_LEVERS)
    moves = total(pulls @ options.levers)
    moves = xp.stack([moves[:, 0], options.turn + TURNED[:N_MOVED] * moves[:, 1]], axis=1)
    log_error = xp.log(options.error)[:, None] + by_event[:, :-1].reshape(-1, N_READINGS, len(GROUPS)).clip(-4, 4)
    return Readings(moves, log_error, by_event[:, -1] + RARELY_TURNED)
