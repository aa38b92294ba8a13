import numpy as np
import pytest

from modelcli.likelihood.network import Network
from modelcli.reco.fit.geometry import IMPACT, TURN
from modelcli.reco.fit.workspace import DEPTH, N_SHOWER
from modelcli.reco.refinement import (
    DETAIL_ROWS,
    LOCAL_UNITS,
    N_BASIS,
    N_GLOBAL,
    N_MODES,
    ODD,
    SHOWER_UNITS,
    STEP_RESTRAINT,
    pose,
    project,
    solve_step,
)
from modelcli.templates.block import ACROSS, BLOCK, INFORMATION, N_LOCAL, ROW, SCORE, SLOPE
from tests import drawn, naive

NO_DETAIL = np.empty((0, 0), np.float32)


@pytest.fixture(scope="module")
def fitted(work):
    return drawn.before_refinement(work)


def test_the_projection_matches_its_twin(fitted):
    learned, images, pixels, _, _ = fitted
    network, detail = Network(*learned.refinement[4:]), np.empty((DETAIL_ROWS, len(pixels)), np.float32)
    systems = project(images, pixels, network, learned.ranges, detail)
    np.testing.assert_array_equal(project(images, pixels, network, learned.ranges, NO_DETAIL), systems)
    assert images["n_kept"].max() > BLOCK
    basis, weight = detail[:N_BASIS].astype(float), np.exp(naive.network(network, detail[N_BASIS:-2])[0])
    np.testing.assert_allclose(basis[:N_LOCAL].T, pixels[:, SLOPE // ROW :][:, :N_LOCAL] * LOCAL_UNITS, rtol=1e-6)
    both = np.vstack([basis * pixels[:, INFORMATION // ROW], pixels[:, SCORE // ROW]]) * weight
    for image, system in zip(images, systems, strict=True):
        mine = slice(image["first_kept"], image["first_kept"] + image["n_kept"])
        rounding = 1e-4 * np.abs(basis[:, mine]) @ np.abs(both[:, mine].T)
        assert (np.abs(system - basis[:, mine] @ both[:, mine].T) <= rounding).all()


def test_mirroring_an_image_turns_the_sign_of_just_the_odd_functions(fitted):
    learned, images, pixels, _, _ = fitted
    mirrored, sign = pixels.copy(), np.where(ODD, -1, 1)
    mirrored[:, [ACROSS // ROW, SLOPE // ROW + 1, SLOPE // ROW + 2]] *= -1
    found, original = (
        project(images, p, Network(*learned.refinement[4:]), learned.ranges, NO_DETAIL) for p in (mirrored, pixels)
    )
    np.testing.assert_allclose(found, original * np.outer(sign, [*sign, 1]), rtol=1e-6)


def dense_step(learned, images, systems, depth):
    """One event's move and covariance, from a single system in the shower, the shared modes and every image's modes."""
    refinement, features = learned.refinement, pose(images, learned.ranges, learned.type_code).features
    size = N_GLOBAL + N_MODES * len(images)
    matrix, gradient = np.diag(np.append(STEP_RESTRAINT / SHOWER_UNITS**2, np.ones(size - N_SHOWER))), np.zeros(size)
    for i, (image, system, weights) in enumerate(zip(images, systems, features, strict=True)):
        modes, shared, offset = (np.tensordot(weights, table, 1) for table in refinement[:3])
        design = np.zeros((N_BASIS, size))
        design[:N_LOCAL, :N_SHOWER] = image["chain"] / LOCAL_UNITS[:, None]
        design[:, N_SHOWER:N_GLOBAL] = shared
        design[:, N_GLOBAL + i * N_MODES :][:, :N_MODES] = modes
        matrix += design.T @ system[:, :-1] @ design
        gradient += design.T @ system @ [*offset, 1]
        by_time = np.zeros(size)
        by_time[:N_SHOWER] = (
            image["time_by_turn"] * image["chain"][TURN] + image["time_by_impact"] * image["chain"][IMPACT]
        )
        matrix += np.outer(by_time, by_time)
        gradient += by_time * image["time_pull"]
    centre, steepness = refinement.depth_prior
    matrix[DEPTH, DEPTH] += steepness**2
    gradient[DEPTH] += steepness**2 * (depth - centre)
    return -np.linalg.solve(matrix, gradient)[:N_SHOWER], np.linalg.inv(matrix)[:N_SHOWER, :N_SHOWER]


def test_the_step_matches_one_dense_system_for_each_event(fitted):
    learned, images, pixels, shower, _ = fitted
    systems = project(images, pixels, Network(*learned.refinement[4:]), learned.ranges, NO_DETAIL)
    images, first = images.copy(), np.unique(images["event"], return_index=True)[1]
    images["time_pull"], images["time_by_turn"], images["time_by_impact"] = np.random.default_rng(0).normal(
        0, [[1], [10], [0.05]], (3, len(images))
    )
    problem = pose(images, learned.ranges, learned.type_code)
    step = solve_step(learned.refinement, problem, systems, shower[:, DEPTH], lambda v: np.add.reduceat(v, first))
    assert set(np.bincount(images["event"])) == {2, 3, 4}
    for event, depth in enumerate(shower[:, DEPTH]):
        mine = images["event"] == event
        move, covariance = dense_step(learned, images[mine], systems[mine], depth)
        np.testing.assert_allclose(step.move[event], move, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(step.covariance[event], covariance, rtol=1e-6, atol=1e-12)
