"""Training the gamma/hadron classifier: trees on each event's summary, and a network on its images."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from modelcli.reco.classifier import OUTSIDE_THE_SHOWER, classifier_inputs, score
from modelcli.reco.fit.workspace import DEPTH
from modelcli.reco.model import Tables, as_tables, from_tables
from modelcli.reco.set_network import Ensemble, run_ensemble
from modelcli.training.boosting import train_trees
from modelcli.training.fitted import Fitted, count_used, gather
from modelcli.training.learn_sets import Batch, Lessons, Schedule, joined, new_ensemble, resumed, train_ensemble

N_FOLDS = 3
SCHEDULE = Schedule(passes=12, max_steps=6000, rate=3e-3, decay=0.3, blur=0.3)
ONWARD = SCHEDULE._replace(passes=2, rate=3e-4)
# These tell where an image lies or how a run was taken, in which the gamma rays and the hadrons may differ.
HIDDEN = ("leakage", "noise", "field", "zenith", "timed", "supplement", "error")
# And these differ between a simulation and a real camera, whatever the particle.
HIDDEN_FROM_OBSERVATIONS = ("stray_light", "time_scatter")
MIN_SHARE = 0.02  # of either class, for an input that may be missing


def _loss(batch: Batch, _: Any, by_event: Any) -> Any:
    return jax.nn.softplus(-batch.by_event[0] * by_event[:, 0])


def _network(
    parts: Sequence[Fitted], is_gamma: np.ndarray, fold: np.ndarray, is_observed: bool, before: Ensemble | None
) -> tuple[Ensemble, np.ndarray] | None:
    """A member for each fold, and each event's score from the member that saw no event of its shower."""
    described = [(p.showers.description, p.used[p.showers.images.owner]) for p in parts]
    descriptions = [whole._replace(inputs=whole.inputs[rows]) for whole, rows in described if whole is not None]
    if not descriptions:
        return None
    description, count = joined(descriptions), gather(parts, lambda p: p.showers.images.count)
    timed, of_gamma = description.inputs[:, description.names.index("timed")], np.repeat(is_gamma, count)
    hidden = [*HIDDEN, *(HIDDEN_FROM_OBSERVATIONS if is_observed else ())]
    if min(timed[of_gamma].mean(), timed[~of_gamma].mean()) < MIN_SHARE:
        hidden += ["gradient", "time_scatter"]
    lessons = Lessons(description, count, np.ones(len(count)), (), (np.where(is_gamma, 1.0, -1.0),))
    left_out = fold == np.arange(N_FOLDS)[:, None]
    if before is not None and hidden == list(HIDDEN):
        ensemble = train_ensemble(resumed(before, description), lessons, _loss, ONWARD, left_out)
    else:
        ensemble = train_ensemble(
            new_ensemble(description, hidden, (1, 1), N_FOLDS), lessons, _loss, SCHEDULE, left_out
        )
    scores = np.empty(len(count))
    for k, held in enumerate(left_out):
        member = Ensemble(*ensemble[:3], *(layers[k : k + 1] for layers in ensemble[3:]))
        scores[held] = run_ensemble(member, description.inputs[np.repeat(held, count)], count[held])[1][:, 0]
    return ensemble, scores


def held_out_trees(rows: np.ndarray, is_gamma: np.ndarray, monotone: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Each row's score from trees that saw no row of its `fold`."""
    scores = np.empty(len(rows))
    for held in (fold == k for k in range(N_FOLDS)):
        scores[held] = score(train_trees(rows[~held], is_gamma[~held], monotone), rows[held])
    return scores


def learn_classifier(
    gammas: Sequence[Fitted], hadrons: Sequence[Fitted], is_observed: bool, before: Tables
) -> tuple[Tables, np.ndarray]:
    """The classifier's tables, and for each gamma ray and then each hadron a score that owes nothing to its shower.

    `is_observed` says that the hadrons come from a real camera. If not, the network goes on from the one `before`.
    """

    def inputs(part: Fitted) -> tuple[np.ndarray, np.ndarray]:
        return classifier_inputs(part.showers.images, part.showers.parameters[:, DEPTH], part.showers.systems)

    parts = [*gammas, *hadrons]
    rows, monotone = gather(parts, lambda p: inputs(p)[0]), inputs(gammas[0])[1]
    if is_observed:  # no simulated pedestal has quite the real one's shape
        rows[:, OUTSIDE_THE_SHOWER] = 0
    is_gamma, fold = np.arange(len(rows)) < count_used(gammas), gather(parts, lambda p: p.shower_id) % N_FOLDS
    tables = as_tables("learned_trees", train_trees(rows, is_gamma, monotone))
    scores = held_out_trees(rows, is_gamma, monotone, fold)
    if network := _network(parts, is_gamma, fold, is_observed, from_tables(Ensemble, "learned_classifier", before)):
        tables, scores = tables | as_tables("learned_classifier", network[0]), (scores + network[1]) / 2
    return tables, scores
