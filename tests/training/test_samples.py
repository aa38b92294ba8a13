import dataclasses

import numpy as np
import pytest

from modelcli.training.samples import read_samples, shower_keys
from tests import drawn


def run_of(number, count):
    """Gamma rays without images."""
    batch = drawn.batch_of(np.zeros((count, 0, 960)), truth=drawn.showers(count, seed=number))
    return drawn.MemoryRun(drawn.hess(), dataclasses.replace(batch, obs_id=np.full(count, number)))


def taken(runs, limit):
    batches = [sample.batch for sample in read_samples(runs, limit)]
    return (np.concatenate([getattr(batch, name) for batch in batches]) for name in ("obs_id", "event_id"))


def test_each_of_sixty_files_gives_its_share_from_all_along_it():
    obs_id, event_id = taken([run_of(number, 1000) for number in range(60)], 6000)
    assert np.bincount(obs_id).tolist() == [100] * 60
    assert len(set(zip(obs_id, event_id, strict=True))) == 6000
    assert np.bincount(event_id // 200).tolist() == [1200] * 5


@pytest.mark.parametrize(
    ("limit", "shares"), [(1000, [10, 495, 495]), (2000, [10, 700, 1290]), (9000, [10, 700, 3000])]
)
def test_what_a_small_file_cannot_fill_goes_to_the_others(limit, shares):
    obs_id, event_id = taken([run_of(number, count) for number, count in enumerate((10, 700, 3000))], limit)
    assert np.bincount(obs_id).tolist() == shares
    assert len(set(zip(obs_id, event_id, strict=True))) == sum(shares)


@pytest.mark.parametrize("lacking", ["", "true_first_depth"])
def test_one_shower_in_two_files_has_one_key(lacking):
    """The second file has another id, numbers its events anew, and holds the showers at other cores and in doubles."""
    events = drawn.simulated()[1]
    truth = {name: values for name, values in events.truth.items() if name != lacking}
    again = truth | {"true_core_x": truth["true_core_x"] + 50, "true_energy": truth["true_energy"].astype(float)}
    keys = shower_keys(dataclasses.replace(events, truth=truth))
    other = dataclasses.replace(events, truth=again, obs_id=events.obs_id + 1, event_id=events.event_id + 7)
    np.testing.assert_array_equal(shower_keys(other), keys)
    assert len(set(keys)) == len(set(zip(keys, truth["true_shower"], strict=True))) == len(set(truth["true_shower"]))


def test_other_showers_of_the_same_numbers_have_other_keys_which_split_evenly():
    keys = np.concatenate([shower_keys(run_of(number, 3000).events) for number in range(2)])
    assert len(set(keys)) == 6000
    np.testing.assert_allclose(np.bincount(keys % 3), 2000, atol=150)
