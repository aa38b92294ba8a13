import dataclasses

import lightgbm
import numpy as np
import pytest

from modelcli.errors import InputError
from modelcli.reco.classifier import classifier_inputs, score
from modelcli.reco.fit.workspace import DEPTH
from modelcli.reco.fitted_showers import finish, gammaness
from modelcli.reco.fitter import Fitter
from modelcli.training.boosting import SETTINGS, as_trees, train_trees
from modelcli.training.learn_classifier import HIDDEN, held_out_trees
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


def moved_by_pixels(batch, camera, steps):
    """The images, moved along a row of pixels. Noise fills the pixels left empty."""
    place = camera.fov_lon + 1j * camera.fov_lat
    centre = place[np.abs(place).argmin()]
    step = place[np.argsort(np.abs(place - centre))[1]] - centre
    distance = np.abs(np.subtract.outer(place - steps * step, place))
    source, inside = distance.argmin(axis=1), distance.min(axis=1) < 0.1 * camera.pixel_pitch
    charge = batch.charge.reshape(-1, 960)[:, source]
    charge[:, ~inside] = np.random.default_rng(5).normal(size=charge[:, ~inside].shape)
    return dataclasses.replace(batch, charge=charge.ravel())


def test_nothing_tells_the_classifier_where_in_the_cameras_a_shower_lies(work):
    """Showers whose images stay far from the rim are moved by 0.64°. No input may follow, be it in use or not."""
    model, header, truth = drawn.learned_model(work), drawn.hess(), drawn.showers(150, energy=(0.3, 1.0), reach=40.0)
    truth[:, :2] = drawn.POINTING
    batch, fitter, seen = drawn.batch_of(drawn.draw(model, header, truth)), Fitter(model, header), []
    for one in (batch, moved_by_pixels(batch, header.array.telescopes[0], 4)):
        fits = fitter.fit(fitter.pack(one))
        assert not fits.status.any()
        showers = finish(model, fits)
        by_trees = classifier_inputs(showers.images, showers.parameters[:, DEPTH], showers.systems)[0]
        by_network = showers.images.mean(showers.description.inputs[:, ~np.isin(showers.description.names, HIDDEN)])
        offset = np.hypot(*showers.parameters[:, :2].T)
        sums = showers.images.sums
        centroid = showers.images.mean(np.hypot(sums["amplitude_x"], sums["amplitude_y"]) / sums["amplitude"])
        seen.append(np.column_stack([offset, centroid, gammaness(showers, model.goodness), by_trees, by_network]))
    change = np.abs(seen[1] - seen[0]).mean(axis=0) / (seen[0].std(axis=0) + 1e-3)
    assert change[:2].min() > 1, "what does tell the place stands out"
    assert change[2:].max() < 0.75
