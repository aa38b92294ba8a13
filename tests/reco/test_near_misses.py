from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from modelcli.config.load import load_config
from modelcli.reco.cuts import apply_cuts
from modelcli.reco.near_misses import event_values, near_misses
from tests.pipeline.test_select import random_events

KEYS = {
    "tel_amplitude": ["min_amplitude"],
    "tel_nominal_distance": ["max_nominal_distance"],
    "null_goodness": ["min_null_goodness"],
    "background_goodness": ["max_background_goodness"],
    "shower_goodness": ["max_shower_goodness"],
    "first_depth": ["min_first_depth", "max_first_depth"],
}


@given(seed=st.integers(0, 1000), min_telescopes=st.integers(1, 3))
def test_they_are_what_a_selection_without_the_cut_gains(seed, min_telescopes):
    cuts = replace(load_config("std").cuts, min_telescopes=min_telescopes, min_energy=1.9)
    events = random_events(200, seed)
    selection = apply_cuts(cuts, events, events["n_images"])
    missed = near_misses(cuts, events, selection, {})
    assert set(missed) == set(KEYS)
    for column, keys in KEYS.items():
        looser = apply_cuts(replace(cuts, **dict.fromkeys(keys)), events, events["n_images"])
        assert np.array_equal(missed[column], looser.selected & ~selection.selected), column


def test_an_event_has_the_deciding_amplitude_and_the_brightest_images_width():
    events = {
        "n_images": np.array([2, 3, 1, 0]),
        "tel_amplitude": np.array([1.0, 2.0, 70.0, np.nan, 90.0, 50.0]),
        "tel_width": np.array([0.8, 0.9, 0.1, 0.2, 0.3, 0.4]),
    }
    rows = np.array([1, 2, 3])
    np.testing.assert_equal(event_values(events, "tel_amplitude", 2, rows), [70, np.nan, np.nan])
    np.testing.assert_equal(event_values(events, "tel_amplitude", None, rows), [90, 50, np.nan])
    np.testing.assert_equal(event_values(events, "tel_width", 2, rows), [0.3, 0.4, np.nan])
