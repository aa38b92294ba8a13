"""The files that LST-1 writes today, and labels that the images contradict."""

import numpy as np
import pytest
import tables

from modelcli.io.open_run import open_run
from modelcli.status import Status
from scripts.north_runs import night
from tests.io.lstchain_makers import IMAGES, PARAMETERS, TELESCOPE, copied, rewrite, rows, set_column, troubled
from tests.io.makers import read_all

SHOWER, PEDESTAL, FLAT_FIELD = 32, 2, 0


def header_of(path):
    with open_run(path) as run:
        return run.header


def pedestal_of(path):
    return header_of(path).pedestals[0][-1]


def shower_images(path, size=1000):
    return np.array([event["images"][1] for event in read_all(path, size)[1] if "status" not in event])


def says(path, words):
    return any(words in note for note in header_of(path).notes)


def test_each_dropped_pixel_has_a_constant_of_its_own(reference):
    plain, recalibrated = (shower_images(troubled(reference, name)) for name in ("gamma_reduced", "gamma_reduced_catB"))
    assert np.mean((plain == 0) == (recalibrated == 0)) > 0.999
    assert 0.5 < np.mean(recalibrated == 0) < 1
    assert says(troubled(reference, "gamma_reduced_catB"), "a constant of its own")


@pytest.mark.parametrize("n_periods", [1, 3])
@pytest.mark.parametrize("size", [7, 1000])
def test_constants_that_change_need_no_table(reference, tmp_path, n_periods, size):
    path, rng = copied(reference, "gamma_reduced", tmp_path), np.random.default_rng(1)
    images, before = rows(path, IMAGES)["image"], shower_images(path)
    period = np.arange(len(images)) * n_periods // len(images)
    offsets, gains = (rng.normal(mean, 0.1, (n_periods, 1855))[period] for mean in (0.2, 1.0))
    set_column(path, IMAGES, "image", ((images - offsets) * gains).astype(np.float32))
    assert np.mean((shower_images(path, size) == 0) == (before == 0)) > 0.999


def test_whole_images_with_equal_noise_are_not_taken_for_reduced(reference):
    assert np.isnan(pedestal_of(troubled(reference, "nodes_own_run_numbers")).dropped)


def test_tables_of_an_online_calibration(reference):
    clean, calibrated = (pedestal_of(troubled(reference, name)) for name in ("pe_clean", "pe_calibrated"))
    np.testing.assert_allclose(calibrated.sigma_p, clean.sigma_p, rtol=0.02)
    real = pedestal_of(reference / "public/lstchain_real_run4192.dl1.h5")
    np.testing.assert_array_equal(pedestal_of(troubled(reference, "online_low_gain_flagged")).broken, real.broken)
    assert np.median(pedestal_of(troubled(reference, "online_no_tables")).sigma_p) == pytest.approx(1.63, abs=0.02)


@pytest.mark.parametrize("table", ["calibration", "pedestal"])
def test_no_column_of_a_monitoring_table_is_a_condition(reference, tmp_path, table):
    name = f"{TELESCOPE}/monitoring/{table}"
    for column in rows(troubled(reference, "pe_clean"), name).dtype.names:
        path = copied(reference, "pe_clean", tmp_path)
        rewrite(path, name, lambda table, column=column: table[[each for each in table.colnames if each != column]])
        assert np.median(pedestal_of(path).sigma_p) == pytest.approx(1.44, abs=0.03), column


@pytest.mark.parametrize("name", ["merged_observation", "merged_simulation"])
def test_a_file_that_lstchain_merged(reference, name):
    header, events = read_all(troubled(reference, name))
    assert (len(events), len(header.array.telescopes), header.array.telescopes[0].n_pixels) == (34, 1, 1855)


def test_a_merged_simulation_counts_the_runs_of_its_events(reference, tmp_path):
    assert header_of(troubled(reference, "merged_first_config")).simulation.n_thrown == 480
    path = copied(reference, "merged_clean", tmp_path)
    assert header_of(path).simulation.n_thrown == 480
    last = rows(path, PARAMETERS)["obs_id"][-1]
    for name in (PARAMETERS, IMAGES):
        rewrite(path, name, lambda table: table[table["obs_id"] != last])
    assert header_of(path).simulation.n_thrown == 320


@pytest.mark.parametrize("event_id", [0, 7])
def test_repeated_ids_cost_no_other_event(reference, tmp_path, event_id):
    path = copied(reference, "pe_clean", tmp_path)
    before, ids = shower_images(path), rows(path, PARAMETERS)["event_id"]
    ids[[10, 20, 40]] = event_id
    for name in (PARAMETERS, IMAGES):
        set_column(path, name, "event_id", ids)
    np.testing.assert_array_equal(shower_images(path), before)
    assert says(path, "an id that is repeated or empty")


def test_events_whose_images_cannot_be_told_apart_are_lost(reference, tmp_path):
    path = copied(reference, "repeated_id", tmp_path)
    ids = rows(path, IMAGES)["event_id"].tolist()
    twice = next(row for row, each in enumerate(ids) if ids.count(each) == 2)
    with tables.open_file(path, "a") as file:
        file.get_node(IMAGES).remove_row(twice)
    assert sum(bool(event["images"]) for event in read_all(path)[1]) == 58


@pytest.mark.parametrize("name", ["flat_as_pedestal", "showers_as_pedestal"])
def test_wrong_tags_change_neither_the_noise_nor_the_showers(reference, name):
    clean, tagged = troubled(reference, "tags_clean"), troubled(reference, name)
    assert np.median(pedestal_of(tagged).sigma_p) == pytest.approx(np.median(pedestal_of(clean).sigma_p), rel=0.02)
    assert {image.tobytes() for image in shower_images(clean)} <= {image.tobytes() for image in shower_images(tagged)}
    assert (says(tagged, "tag"), says(clean, "tag")) == (True, False)


def test_flat_fields_that_are_tagged_as_showers_are_not_fitted(reference, tmp_path):
    path = copied(reference, "tags_clean", tmp_path)
    kinds = rows(path, PARAMETERS)["event_type"]
    set_column(path, PARAMETERS, "event_type", np.where(kinds == FLAT_FIELD, SHOWER, kinds))
    statuses = np.array([event.get("status", Status.GOOD) for event in read_all(path)[1]])
    assert (kinds == FLAT_FIELD).any()
    np.testing.assert_array_equal(statuses == Status.NOT_A_SHOWER, kinds != SHOWER)


def test_stars_get_their_own_noise_without_a_table(reference):
    told, measured = (pedestal_of(troubled(reference, name)) for name in ("star_three_told", "star_three"))
    starlit = told.sigma_p > 3
    assert starlit.sum() == 3 * 7
    assert measured.sigma_p[starlit] == pytest.approx(4.5, rel=0.2)
    assert measured.offset[starlit] == pytest.approx(5.4, rel=0.2)
    assert measured.sigma_p[~starlit].max() < 2.5


def test_a_stale_table_yields_to_the_images(reference):
    fresh, stale = (pedestal_of(troubled(reference, name)) for name in ("star_one", "star_one_stale_table"))
    np.testing.assert_array_equal(stale.sigma_p > 3, fresh.sigma_p > 3)
    assert (fresh.sigma_p > 3).any()


def test_stalls_of_5_ms_are_not_live(reference):
    assert header_of(troubled(reference, "busy_5ms")).live_time == pytest.approx(1.654, rel=0.01)


def test_counts_of_photons_that_are_mostly_0(reference):
    record = header_of(reference / "public/converted/fact_simulated.root").pedestals[0][0]
    assert (np.median(record.sigma_p), np.isnan(record.dropped)) == (pytest.approx(0.74, rel=0.1), True)


def test_hot_pixels_are_left_out_though_the_run_states_its_pedestals(reference):
    path = reference / "public/converted/fact_real_2015.root"
    images, broken = (
        np.array([next(iter(event["images"].values())) for event in read_all(path)[1]]),
        header_of(path).pedestals[0][0].broken,
    )
    is_hot = np.quantile(np.nan_to_num(images), 0.7, axis=0) > 10
    assert broken[is_hot].all() and 0 < broken.sum() < 20
    assert says(path, "hot pixels")


def test_flat_fields_show_the_scatter_of_gains_and_clocks(reference):
    with open_run(min(night(reference).glob("*.h5"))) as run:
        assert run.unevenness(0) == pytest.approx((0.03, 0.3), rel=0.1)
