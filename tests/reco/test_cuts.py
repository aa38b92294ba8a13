from dataclasses import replace

import numpy as np
import pytest

from modelcli.config.load import load_config
from modelcli.config.schema import Cuts
from modelcli.reco.cuts import apply_cuts

GAMMA_RAY = {
    "status": 0,
    "energy": 1.0,
    "first_depth": 1.0,
    "null_goodness": 1000.0,
    "background_goodness": 0.0,
    "shower_goodness": 0.0,
    "gammaness": 0.9,
    "direction_error": 0.05,
    "log_energy_error": 0.1,
    "tel_amplitude": [100.0, 100.0],
    "tel_nominal_distance": [1.0, 1.0],
}
STANDARD = load_config("std").cuts


def select(cuts, *changes):
    events = [GAMMA_RAY | change for change in changes]
    columns = {name: np.hstack([event[name] for event in events]) for name in GAMMA_RAY}
    return apply_cuts(cuts, columns, np.array([len(event["tel_amplitude"]) for event in events]))


def images(amplitudes, distances):
    return {"tel_amplitude": amplitudes, "tel_nominal_distance": distances}


@pytest.mark.parametrize(
    ("column", "passes", "fails"),
    [
        ("status", 0, 3),
        ("shower_goodness", 0.6, 0.61),
        ("shower_goodness", -5, np.nan),
        ("background_goodness", 2, 2.01),
        ("null_goodness", STANDARD.min_null_goodness, STANDARD.min_null_goodness - 0.01),
        ("first_depth", -1, -1.01),
        ("first_depth", 4, 4.01),
        ("direction_error", 0.1, 0.11),
        ("log_energy_error", 0.2, 0.21),
        ("gammaness", 0.5, 0.49),
        ("tel_amplitude", [60, 60], [59.9, 1000]),
        ("tel_nominal_distance", [2, 2], [2.01, 0]),
    ],
)
def test_each_cut_includes_its_limit(column, passes, fails):
    cuts = replace(STANDARD, max_direction_error=0.1, max_log_energy_error=0.2, min_gammaness=0.5)
    assert select(cuts, {column: passes}, {column: fails}).selected.tolist() == [True, False]


def test_the_same_images_must_pass_both_shape_cuts():
    crossed, spare = images([100, 100, 10], [1, 2.3, 1]), images([100, 10, 100], [1, 2.3, 1])
    assert select(STANDARD, images([], []), crossed, spare, images([], [])).selected.tolist() == [0, 0, 1, 0]


def test_the_flow_counts_what_each_cut_leaves():
    faint, edge = images([10, 10], [1, 1]), images([99, 99], [1, 3])
    result = select(STANDARD, {"status": 2}, faint, edge, {"shower_goodness": 3}, {"first_depth": 5}, {})
    assert list(result.flow.values()) == [6, 5, 4, 3, 3, 3, 2, 2, 1]
    assert result.well_imaged.tolist() == [0, 0, 0, 1, 1, 1]
    assert result.hadron_like.tolist() == [0, 0, 0, 1, 0, 0]


def test_null_cuts_keep_every_good_fit():
    result = select(Cuts(), {"shower_goodness": 50, "gammaness": np.nan}, {"status": 1})
    assert result.flow == {"all events": 2, "good fit": 1}
    assert select(Cuts(min_telescopes=3), {}, images([1] * 3, [9] * 3)).selected.tolist() == [False, True]


@pytest.mark.parametrize(("energy", "limit"), [(0.01, 0.2), (1, 0.5), (10**0.5, 0.65), (500, 0.8)])
def test_a_curve_is_linear_in_log_energy_and_flat_outside(energy, limit):
    cuts = Cuts(min_gammaness=((0.1, 0.2), (10, 0.8)))
    events = [{"energy": energy, "gammaness": limit + step} for step in (0.001, -0.001)]
    assert select(cuts, *events, {"status": 3, "energy": np.nan}).selected.tolist() == [True, False, False]
