"""The gamma/hadron classifier: its inputs, and boosted trees as plain arrays."""

from typing import NamedTuple

import numpy as np

from modelcli.errors import InputError
from modelcli.kernel import kernel
from modelcli.reco.description import basis_pulls, misfits
from modelcli.reco.goodness import Images, mean_goodness
from modelcli.reco.refinement import ODD

# Among `classifier_inputs`, those of pixels outside the shower: their goodness, the halo and the stray light.
OUTSIDE_THE_SHOWER = [1, 8, 9, 10, 11]


class Trees(NamedTuple):
    """Complete binary trees: node i goes on to 2i + 1 if its feature is at most its threshold, or else to 2i + 2."""

    feature: np.ndarray  # int32 (tree, 2^depth - 1)
    threshold: np.ndarray
    leaf: np.ndarray  # (tree, 2^depth)


@kernel
def _walk(trees: Trees, inputs: np.ndarray) -> np.ndarray:
    scores, n_inner = np.zeros(len(inputs)), trees.feature.shape[1]
    for row in range(len(inputs)):
        for tree in range(len(trees.feature)):
            node = 0
            while node < n_inner:
                node = 2 * node + 1 + (inputs[row, trees.feature[tree, node]] > trees.threshold[tree, node])
            scores[row] += trees.leaf[tree, node - n_inner]
    return scores


def score(trees: Trees, inputs: np.ndarray) -> np.ndarray:
    """The log-odds that each row is a gamma ray."""
    n_trees, n_inner = trees.feature.shape
    fitting = trees.threshold.shape == (n_trees, n_inner) and trees.leaf.shape == (n_trees, n_inner + 1)
    if not fitting or not ((trees.feature >= 0) & (trees.feature < inputs.shape[1])).all():
        raise InputError("the classifier was trained on other inputs; run calib-goodness --force")
    return _walk(trees, np.ascontiguousarray(inputs))


def classifier_inputs(images: Images, depth: np.ndarray, systems: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """One row for each event, and for each column -1 if more of it can only speak for a hadron, or else 0.

    Nothing here depends on where the shower came from, or on where its images lie in the cameras: gamma rays are
    simulated from one point and hadrons from everywhere, and a classifier would learn that.
    `systems` are those of reco/refinement.py, whose gradients say in which ways an image differs from its template.
    """
    core, bright, halo, stray, imbalance = misfits(images)
    against = [mean_goodness(images, "shower"), mean_goodness(images, "background")]
    against += [images.mean(core + 1.4 * halo), images.mean(bright + 1.4 * halo)]
    for values in (core, bright, halo, stray, np.abs(imbalance)):
        against += [images.mean(values), images.largest(values)]
    neutral = [
        depth,
        images.mean(images.log_amplitude),
        images.mean(images.records["impact"]),
        images.multiplicity,
    ]
    if systems is not None:
        pulls = basis_pulls(systems)
        against += [images.mean(np.log1p((pulls[:, part] ** 2).sum(axis=1))) for part in (ODD, ~ODD)]
        neutral += list(images.mean(pulls[:, ~ODD]).T)
    return np.column_stack(against + neutral), np.repeat([-1, 0], [len(against), len(neutral)])
