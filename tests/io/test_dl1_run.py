import shutil
from dataclasses import replace

import numpy as np
import pytest
import tables
from astropy import units as u
from astropy.table import Table, vstack
from ctapipe.atmosphere import TableAtmosphereDensityProfile
from ctapipe.containers import EventType
from ctapipe.io import read_table, write_table

from modelcli.errors import InputError
from modelcli.io.ctapipe.dl1_images import MISMATCH
from modelcli.io.header import PERHAPS_PARTIAL, Header
from modelcli.io.open_run import open_run
from modelcli.io.root.run_writer import write_batches
from modelcli.status import Status
from tests.io.ctapipe_makers import N_PIXELS, START, START_UNIX, make_events, write_dl1
from tests.io.makers import events_of, read_all

IMAGES = "/dl1/event/telescope/images"
CAMERA = "/dl1/monitoring/telescope/calibration/camera"
WRITTEN = make_events(9, obs_id=8) + make_events(9, obs_id=3, pointing=(50.0, 10.0), seed=1, first_second=100)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_dl1(tmp_path_factory.mktemp("dl1") / "merged.h5", WRITTEN)


@pytest.fixture
def merged(original, tmp_path):
    """A copy of a file with two observations, whose event ids repeat."""
    return shutil.copy(original, tmp_path / "merged.h5")


def rewrite(path, name, change):
    write_table(change(read_table(path, name)), path, name, overwrite=True)


def assert_events_are(events, written, atol=0.0):
    assert [(e["obs_id"], e["event_id"]) for e in events] == [(e.index.obs_id, e.index.event_id) for e in written]
    for event, expected in zip(events, written, strict=True):
        assert list(event["images"]) == list(expected.dl1.tel)
        assert event["true_core_x"] == expected.simulation.shower.core_x.value
        for tel_id, image in event["images"].items():
            np.testing.assert_allclose(image, expected.dl1.tel[tel_id].image, rtol=0, atol=atol)


def test_several_observations_in_any_batches(merged):
    with open_run(merged) as run:
        for size, start, stop in [(1000, 0, None), (1, 0, None), (4, 5, 14), (3, 17, 99), (3, 18, None)]:
            assert_events_are(events_of(run, size, start, stop), WRITTEN[start:stop])
        assert [event["pointing_alt"] for event in events_of(run)] == pytest.approx([70] * 9 + [50] * 9)
        assert (run.n_events, run.header.simulation.n_thrown) == (18, 1000)
        assert run.header.live_time == pytest.approx(16)


def test_tables_join_on_ids_not_on_rows(merged):
    for name in (f"{IMAGES}/tel_002", f"{IMAGES}/tel_011", "/simulation/event/subarray/shower"):
        rewrite(merged, name, lambda table: table[np.random.default_rng(0).permutation(len(table))])
    assert_events_are(read_all(merged, size=4)[1], WRITTEN)


def test_a_trigger_without_an_image_and_an_image_without_a_trigger(merged):
    rewrite(merged, f"{IMAGES}/tel_007", lambda table: table[1:])
    rewrite(merged, "/dl1/event/subarray/trigger", lambda table: table[np.arange(18) != 1])
    header, events = read_all(merged)
    assert list(events[0]["images"]) == [2, 11]
    assert_events_are(events[1:], [*WRITTEN[2:], WRITTEN[1]])
    assert events[-1]["time"] == pytest.approx(START_UNIX + 1)
    assert MISMATCH in header.notes


def test_tables_by_type(merged):
    table = vstack([read_table(merged, f"{IMAGES}/tel_{tel_id:03d}") for tel_id in (2, 7, 11)])
    with tables.open_file(merged, "a") as file:
        file.remove_node(IMAGES, recursive=True)
    table.sort("event_id")
    write_table(table, merged, f"{IMAGES}/MST_tel_cam")
    assert_events_are(read_all(merged, size=5)[1], WRITTEN)


@pytest.mark.parametrize(("dtype", "offset"), [("int32", 0), ("uint16", 400)])
def test_scaled_integers(tmp_path, dtype, offset):
    written = make_events()
    written[1].dl1.tel[2].image[3] = np.nan
    options = {"transform_image": True, "image_dtype": dtype, "image_offset": offset, "image_scale": 20.0}
    assert_events_are(read_all(write_dl1(tmp_path / "run.h5", written, options))[1], written, atol=0.0251)


def test_repeated_ids_in_a_simulation_take_their_images_in_turn(tmp_path):
    written = make_events(2) + make_events(2, seed=1)
    header, events = read_all(write_dl1(tmp_path / "run.h5", written))
    assert_events_are(events, written)
    assert any("4 events have an id that is repeated" in note for note in header.notes)


def test_a_run_without_events(tmp_path):
    header, events = read_all(write_dl1(tmp_path / "run.h5", []))
    assert (events, len(header.array.telescopes), header.live_time) == ([], 3, 0)


def test_calibration_events_keep_their_row_but_no_image(tmp_path):
    written = make_events(3)
    written[1].trigger.event_type = EventType.FLATFIELD
    _, events = read_all(write_dl1(tmp_path / "run.h5", written))
    assert [len(event["images"]) for event in events] == [3, 0, 2]
    assert [event.get("status") for event in events] == [None, Status.NOT_A_SHOWER, None]


def test_a_telescope_without_images_keeps_its_place_and_is_broken(tmp_path):
    header, _ = read_all(write_dl1(tmp_path / "run.h5", make_events(2)[1:]))
    assert [records[0].broken.sum() for records in header.pedestals] == [0, N_PIXELS, 0]


def test_conversion_keeps_times_pointings_statuses_and_the_air(tmp_path):
    written = make_events(4, pointing={2: (70, 180), 7: (71, 180), 11: (70, 180)})
    written[0].trigger.event_type = EventType.FLATFIELD
    written[2].dl1.tel[7].peak_time[:] = 0
    field = {"prod_site_B_total": 40 * u.uT, "prod_site_B_inclination": (30 * u.deg).to(u.rad)}
    with open_run(write_dl1(tmp_path / "run.h5", written, throws={1: field}, atmosphere=exponential_air())) as run:
        pedestals = tuple((replace(records[0], dropped=-0.25),) for records in run.header.pedestals)
        header = replace(run.header, pedestals=pedestals, good_times=((1.0, 2.0), (3.0, 5.0)))
        write_batches(tmp_path / "run.root", header, run.batches(1), Header("run"))
        before = events_of(run)
    header, events = read_all(tmp_path / "run.root")
    np.testing.assert_equal(events, before)
    np.testing.assert_array_equal(events[2]["peak_times"][11], written[2].dl1.tel[11].peak_time)
    assert np.isnan(events[2]["peak_times"][7]).all()
    assert events[2]["pointings"][7] == pytest.approx((71, 180))
    assert (header.good_times, header.pedestals[1][0].dropped) == (((1, 2), (3, 5)), -0.25)
    assert header.array.geomagnetic_field == pytest.approx((34.641, -20), abs=1e-3)
    found = header.array.atmosphere
    np.testing.assert_allclose(found.vertical_depth, 900 * np.exp(-found.altitude / 7000))
    assert (found.density[0], found.refractivity[0]) == pytest.approx((1.286e-3, 2.96e-4), rel=2e-3)


def test_simulations_of_unknown_size_give_no_common_header(tmp_path):
    header, _ = read_all(write_dl1(tmp_path / "run.h5", WRITTEN[8:10], throws={3: {"n_showers": 0}}))
    assert header.simulation is None
    assert any("no response functions" in note for note in header.notes)


@pytest.mark.parametrize(
    ("last_shower", "histogram", "doubted"), [(48, True, False), (48, False, True), (12, True, True)]
)
def test_a_simulation_that_was_cut_short_is_doubted(tmp_path, last_shower, histogram, doubted):
    """Of 50 showers, twelve trigger."""
    written = make_events(12)
    for number, event in enumerate(written, 1):
        event.index.event_id = 100 * (number * last_shower // 12) + 3
    path = write_dl1(tmp_path / "run.h5", written)
    if histogram:
        write_table(Table({"obs_id": [1], "n_entries": [500]}), path, "/simulation/service/shower_distribution")
    assert (PERHAPS_PARTIAL in read_all(path)[0].notes) == doubted


def exponential_air():
    height = np.linspace(0, 100, 21)
    depth = 900 * np.exp(-height / 7)
    air = Table(
        {"height": height * u.km, "density": depth / 7e5 * u.g / u.cm**3, "column_density": depth * u.g / u.cm**2}
    )
    return TableAtmosphereDensityProfile(air)


def test_first_depth_is_slant_in_the_files_own_atmosphere(tmp_path):
    path = write_dl1(tmp_path / "run.h5", make_events(1), atmosphere=exponential_air())
    expected = 900 * np.exp(-20 / 7) / np.cos(np.radians(30)) / 36.7
    assert read_all(path)[1][0]["true_first_depth"] == pytest.approx(expected)


def write_statistics(path, widths):
    outliers = np.zeros((2, 1, N_PIXELS), dtype=bool)
    outliers[1, 0, 5] = True
    table = Table({"time_start": START + [0, 50] * u.s, "is_valid": [True, True], "outlier_mask": outliers})
    table["std"] = np.reshape(widths, (2, 1, 1)) * np.ones(N_PIXELS)
    write_table(table, path, f"{CAMERA}/pixel_statistics/sky_pedestal_image/tel_007")


def test_the_files_own_widths_and_dead_pixels(merged):
    write_statistics(merged, [2.0, 3.0])
    mask = np.zeros((1, 2, N_PIXELS), dtype=bool)
    mask[0, 0, 9] = True
    write_table(Table({"time": START + [0] * u.s, "outlier_mask": mask}), merged, f"{CAMERA}/coefficients/tel_007")
    header, _ = read_all(merged)
    found = [(r.time - START_UNIX, r.sigma_p[0], np.flatnonzero(r.broken).tolist()) for r in header.pedestals[1]]
    assert found == [(0, 2, [9]), (50, 3, [5, 9])]
    assert header.pedestals[0][0].sigma_p[0] == pytest.approx(1.5, rel=0.1)


def test_widths_in_adc_counts_are_not_taken_for_photoelectrons(merged):
    write_statistics(merged, [120.0, 120.0])
    header, _ = read_all(merged)
    assert header.pedestals[1][0].sigma_p[0] == pytest.approx(1.5, rel=0.1)
    assert any("not in the images' unit" in note for note in header.notes)


def test_measured_pedestals_follow_the_sky(tmp_path):
    written = make_events(502)
    for event in written[251:]:
        event.dl1.tel[11].image *= 2
    header, _ = read_all(write_dl1(tmp_path / "run.h5", written))
    assert [record.time - START_UNIX for record in header.pedestals[2]] == pytest.approx([0, 251], abs=1e-3)
    assert [record.sigma_p.mean() for record in header.pedestals[2]] == pytest.approx([1.5, 3], rel=0.02)


def test_images_that_ctapipe_made_from_adc_sums_are_refused(tmp_path):
    written = make_events(1)
    written[0].dl1.tel[2].image += 3500
    with pytest.raises(InputError, match="ADC sums"):
        open_run(write_dl1(tmp_path / "run.h5", written))


def test_the_reference_file_is_the_root_run(reference):
    header, events = read_all(reference / "gamma_z20_test.dl1.h5", size=170)
    root_header, expected = read_all(reference / "runs/gamma_z20_test.root", stop=500)
    for event, same in zip(events, expected, strict=True):
        np.testing.assert_equal(event.pop("images"), same.pop("images"))
        del event["true_shower"], same["true_shower"]
        assert event.pop("time") == pytest.approx(same.pop("time"), abs=1e-5)
        assert event == pytest.approx(same)
    for place, telescope in enumerate(root_header.array.telescopes):
        np.testing.assert_allclose(header.array.telescopes[place].fov_lon, telescope.fov_lon, atol=1e-5)
        np.testing.assert_allclose(header.array.telescopes[place].fov_lat, telescope.fov_lat, atol=1e-5)
        (measured,), (true,) = header.pedestals[place], root_header.pedestals[place]
        assert measured.sigma_p.mean() == pytest.approx(true.sigma_p.mean(), rel=0.01)
        assert abs(measured.offset.mean()) < 0.02
        assert not measured.broken.any()
    assert any("measured" in note for note in header.notes)


def test_the_first_data_model(reference):
    path = reference / "public/ctapipe_v1.0.0_gamma_4LST.dl1.h5"
    header, events = read_all(path)
    assert [(t.tel_id, t.n_pixels) for t in header.array.telescopes] == [(tel_id, 1855) for tel_id in (1, 2, 3, 4)]
    assert header.array.telescopes[0].pixel_pitch == pytest.approx(np.degrees(0.05 / 28), rel=1e-3)
    assert (len(events), events[0]["pointing_alt"], events[0]["pointing_az"]) == pytest.approx((30, 70, 0))
    by_id = {event["event_id"]: event for event in events}
    with tables.open_file(path) as file:
        for row in file.root[f"{IMAGES}/tel_003"]:
            assert np.array_equal(by_id[row["event_id"]]["images"][3], row["image"])


def test_a_file_without_images_names_the_option(reference):
    with pytest.raises(InputError, match=r"holds no images.*--write-images"):
        open_run(reference / "public/ctapipe_v1.0.0_params_only.dl1.h5")
