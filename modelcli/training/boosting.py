"""Training the gamma/hadron classifier with LightGBM."""

from typing import Any

import numpy as np

from modelcli.reco.classifier import Trees

DEPTH, N_TREES = 3, 400
SETTINGS = {
    "objective": "binary",
    "max_depth": DEPTH,
    "num_leaves": 2**DEPTH,
    "learning_rate": 0.04,
    "min_data_in_leaf": 30,
    "lambda_l2": 10.0,
    "feature_fraction": 0.4,
    "extra_trees": True,  # random thresholds smooth the score, which matters with so few gamma-like hadrons
    "use_missing": False,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}


def as_trees(dumped: dict[str, Any]) -> Trees:
    """LightGBM's trees, each filled out to the full depth."""
    count, n_inner = len(dumped["tree_info"]), 2**DEPTH - 1
    trees = Trees(np.zeros((count, n_inner), np.int32), np.zeros((count, n_inner)), np.zeros((count, n_inner + 1)))

    def fill(tree: int, place: int, node: dict[str, Any]) -> None:
        if place >= n_inner:
            trees.leaf[tree, place - n_inner] = node["leaf_value"]
            return
        trees.feature[tree, place], trees.threshold[tree, place] = (
            node.get("split_feature", 0),
            node.get("threshold", 0),
        )
        fill(tree, 2 * place + 1, node.get("left_child", node))
        fill(tree, 2 * place + 2, node.get("right_child", node))

    for tree, info in enumerate(dumped["tree_info"]):
        fill(tree, 0, info["tree_structure"])
    return trees


def train_trees(inputs: np.ndarray, is_gamma: np.ndarray, monotone: np.ndarray) -> Trees:
    import lightgbm

    settings = SETTINGS | {"monotone_constraints": monotone.tolist()}
    return as_trees(lightgbm.train(settings, lightgbm.Dataset(inputs, is_gamma.astype(int)), N_TREES).dump_model())
