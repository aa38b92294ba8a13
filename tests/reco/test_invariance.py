"""What must not change a result, on the example run of CORSIKA showers."""

import dataclasses

import numpy as np
import pytest

from modelcli.reco.reconstructor import Reconstructor
from tests import drawn

N_EVENTS = 80


@pytest.fixture(scope="module", params=drawn.MODELS)
def model(request, work):
    return drawn.MODELS[request.param](work)


@pytest.fixture(scope="module")
def run(model):
    header, events = drawn.simulated()
    batch = drawn.part_of(events, 0, N_EVENTS)
    result = Reconstructor(model, header).reconstruct(batch)
    assert np.mean(result["status"] == 0) > 0.9
    return header, batch, result


def in_batches(model, header, batch, size):
    reconstructor = Reconstructor(model, header)
    parts = [reconstructor.reconstruct(drawn.part_of(batch, i, i + size)) for i in range(0, len(batch), size)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@pytest.mark.parametrize("size", [1, 7, 33])
def test_the_batch_size_changes_no_bit(model, run, size):
    header, batch, result = run
    drawn.assert_identical(in_batches(model, header, batch, size), result)


def test_nor_does_it_when_a_batch_spans_several_zenith_nodes(model, run):
    header, batch, _ = run
    batch = dataclasses.replace(drawn.part_of(batch, 0, 12), pointing_alt=np.repeat([45.0, 70.5], [5, 7]))
    drawn.assert_identical(in_batches(model, header, batch, 5), in_batches(model, header, batch, 12))


def test_the_truth_the_target_and_the_simulated_source_are_not_read(model, run):
    header, batch, result = run
    assert "true_energy" in batch.truth
    assert header.simulation is not None
    blind = dataclasses.replace(header, simulation=None, target_ra=12.0, target_dec=34.0)
    drawn.assert_identical(Reconstructor(model, blind).reconstruct(dataclasses.replace(batch, truth={})), result)


def test_an_empty_batch_has_the_same_columns(model, run):
    header, batch, result = run
    found = Reconstructor(model, header).reconstruct(drawn.part_of(batch, 0, 0))
    drawn.assert_identical(found, {name: values[:0] for name, values in result.items()})


@pytest.mark.parametrize("angle", [37.0, 180.0, -90.0])
def test_turning_the_array_and_the_pointing_turns_the_result_and_nothing_else(model, run, angle):
    """Under a vertical geomagnetic field, as any other would have to turn too."""
    model = dataclasses.replace(model, instrument=dataclasses.replace(model.instrument, geomagnetic_field=(0.0, 25.0)))
    header, batch, _ = run
    result = Reconstructor(model, header).reconstruct(batch)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cos, sin], [-sin, cos]])  # of (north, west), from north toward east
    telescopes = [
        dataclasses.replace(t, position=(*turn @ t.position[:2], t.position[2])) for t in header.array.telescopes
    ]
    turned = dataclasses.replace(header, array=dataclasses.replace(header.array, telescopes=tuple(telescopes)))
    found = Reconstructor(model, turned).reconstruct(dataclasses.replace(batch, pointing_az=batch.pointing_az + angle))

    whole = np.eye(6)
    whole[2:4, 2:4] = turn
    expected = result | {"az": (result["az"] + angle) % 360, "covariance": whole @ result["covariance"] @ whole.T}
    expected["core_x"], expected["core_y"] = turn @ [result["core_x"], result["core_y"]]
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-6, err_msg=name)


def test_the_order_of_an_event_s_images_hardly_matters(model, run):
    header, batch, result = run
    order = np.concatenate([part[::-1] for part in np.split(np.arange(batch.first_image[-1]), batch.first_image[1:-1])])
    changes = {"telescope": batch.telescope[order], "charge": batch.charge.reshape(-1, 960)[order].ravel()}
    found = Reconstructor(model, header).reconstruct(dataclasses.replace(batch, **changes))
    for name, values in result.items():
        expected = values[order] if name.startswith("tel_") else values
        np.testing.assert_allclose(found[name], expected, rtol=1e-4, atol=1e-4, err_msg=name)
