import dataclasses

import lightgbm
import numpy as np
import pytest

from modelcli.errors import InputError
from modelcli.reco.classifier import score
from modelcli.reco.reconstructor import Reconstructor
from modelcli.training.boosting import SETTINGS, as_trees, train_trees
from modelcli.training.learn_classifier import held_out_trees
from tests import drawn

INPUTS = np.random.default_rng(0).normal(size=(600, 5)).round(1)
IS_GAMMA = np.random.default_rng(1).normal(INPUTS[:, 0] + INPUTS[:, 1] * INPUTS[:, 2]) < 0


@pytest.mark.parametrize("in_leaf", [5, 150, 600], ids=["full trees", "short trees", "no split"])
def test_the_trees_score_as_lightgbm_does(in_leaf):
    booster = lightgbm.train(SETTINGS | {"min_data_in_leaf": in_leaf}, lightgbm.Dataset(INPUTS, IS_GAMMA * 1), 40)
    trees = as_trees(booster.dump_model())
    ties = trees.threshold[np.abs(trees.threshold) > 1e-30]  # LightGBM reads smaller inputs as zero
    rows = np.vstack([INPUTS, ties[:, None].repeat(5, axis=1)])
    np.testing.assert_allclose(score(trees, rows), booster.predict(rows, raw_score=True), atol=1e-12)


def test_an_input_that_speaks_against_a_gamma_ray_never_raises_the_score():
    trees = train_trees(INPUTS, IS_GAMMA, np.array([-1, -1, 0, 0, 0]))
    assert np.mean((score(trees, INPUTS) > 0) == IS_GAMMA) > 0.65
    for column in (0, 1):
        assert (score(trees, INPUTS + np.eye(5)[column]) <= score(trees, INPUTS) + 1e-12).all()
    with pytest.raises(InputError, match="calib-goodness"):
        score(trees, INPUTS[:, :2])


def test_held_out_scores_cannot_remember_a_shower():
    shower = np.arange(60).repeat(20)
    inputs, is_gamma, free = INPUTS[shower], np.random.default_rng(2).random(60)[shower] < 0.5, np.zeros(5, int)
    assert np.mean((score(train_trees(inputs, is_gamma, free), inputs) > 0) == is_gamma) > 0.9
    assert np.mean((held_out_trees(inputs, is_gamma, free, shower % 3) > 0) == is_gamma) < 0.7


def test_gammaness_does_not_depend_on_where_in_the_cameras_a_shower_lies(work):
    """The cameras are moved by half a degree under the same images, and the pointing the other way."""
    model, (header, events) = drawn.learned_model(work), drawn.simulated()
    batch = drawn.part_of(events, 0, 200)
    telescopes = tuple(dataclasses.replace(t, fov_lat=t.fov_lat + np.float32(0.5)) for t in header.array.telescopes)
    moved = dataclasses.replace(header, array=dataclasses.replace(header.array, telescopes=telescopes))
    found = Reconstructor(model, moved).reconstruct(dataclasses.replace(batch, pointing_alt=batch.pointing_alt - 0.5))
    change = found["gammaness"] - Reconstructor(model, header).reconstruct(batch)["gammaness"]
    assert np.isfinite(change).mean() > 0.9
    assert np.nanquantile(np.abs(change), 0.9) < 0.05
