"""Each convention of ctapipe's files, against ctapipe's and astropy's own transformations."""

import shutil

import numpy as np
import pytest
import tables
from astropy import units as u
from astropy.coordinates import AltAz, SkyCoord
from astropy.table import Table
from astropy.utils import iers
from ctapipe.containers import CoordinateFrameType
from ctapipe.coordinates import CameraFrame, EngineeringCameraFrame, TelescopeFrame
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import write_table

from modelcli.errors import InputError
from modelcli.io.ctapipe.source_events import array_from_subarray
from tests.io.ctapipe_makers import SITE, START, START_UNIX, make_events, make_subarray, write_dl1
from tests.io.makers import read_all

TRIGGER = "/dl1/event/subarray/trigger"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write_dl1(tmp_path_factory.mktemp("dl1") / "plain.h5", make_events())


def column(events, name):
    return np.array([event[name] for event in events])


def assert_looks_where_ctapipe_says(telescope, geometry):
    expected = geometry.transform_to(TelescopeFrame())
    np.testing.assert_allclose(telescope.fov_lon, expected.pix_x.to_value(u.deg), atol=1e-5)
    np.testing.assert_allclose(telescope.fov_lat, expected.pix_y.to_value(u.deg), atol=1e-5)


def test_camera_x_is_altitude_and_y_is_azimuth(plain):
    telescope, geometry = read_all(plain)[0].array.telescopes[0], make_subarray().tel[2].camera.geometry
    pointing = SkyCoord(alt=0 * u.deg, az=90 * u.deg, frame=AltAz())
    frame = CameraFrame(focal_length=20 * u.m, telescope_pointing=pointing)
    sky = SkyCoord(geometry.pix_x, geometry.pix_y, frame=frame).transform_to(AltAz())
    np.testing.assert_allclose(telescope.fov_lat, sky.alt.deg, atol=1e-5)
    np.testing.assert_allclose(telescope.fov_lon, sky.az.deg - 90, atol=1e-5)


def test_positions_site_and_pixel_size(plain):
    array = read_all(plain)[0].array
    assert [(t.tel_id, t.position) for t in array.telescopes][:2] == [(2, (10, 20, 3)), (7, (-60, 5, 4))]
    assert (array.site.lon, array.site.lat, array.site.height) == pytest.approx((-17.89, 28.76, 2150))
    assert array.telescopes[0].pixel_shape == "square"
    assert array.telescopes[0].pixel_pitch == pytest.approx(np.degrees(0.05 / 20), rel=1e-5)


@pytest.mark.parametrize(
    "options", [{"cam_rotation": 25.0, "derotate": False}, {"cam_rotation": 25.0}, {"pix_rotation": 25.0}]
)
def test_rotations(tmp_path, options):
    subarray = make_subarray(**options)
    path = write_dl1(tmp_path / "run.h5", make_events(1), subarray=subarray)
    geometry = SubarrayDescription.from_hdf(path).tel[2].camera.geometry
    assert_looks_where_ctapipe_says(read_all(path)[0].array.telescopes[0], geometry)
    assert_looks_where_ctapipe_says(array_from_subarray(subarray, np.nan, [])[0].telescopes[0], geometry)


def test_a_source_may_describe_its_camera_as_engineers_see_it(plain):
    subarray = SubarrayDescription.from_hdf(plain)
    camera = subarray.tel[2].camera
    standard = camera.geometry
    camera.geometry = standard.transform_to(EngineeringCameraFrame(focal_length=20 * u.m))
    assert_looks_where_ctapipe_says(array_from_subarray(subarray, np.nan, [])[0].telescopes[0], standard)


@pytest.mark.parametrize(("effective", "used"), [(20.0, 20), (np.nan, 16), (0.0, 16)])
def test_the_effective_focal_length_comes_first(tmp_path, effective, used):
    header, _ = read_all(write_dl1(tmp_path / "run.h5", make_events(1), subarray=make_subarray(effective)))
    assert header.array.telescopes[0].fov_lat[0] == pytest.approx(np.degrees(-0.2 / used))
    assert any("equivalent" in note for note in header.notes) == (used == 16)


@pytest.mark.parametrize(
    ("pointing", "expected"),
    [
        ({2: (70, 359.98), 7: (70, 0.01), 11: (70, 0.04)}, (70, 0.01)),
        ((70, -10), (70, 350)),
        ((np.degrees(np.float64(np.float32(np.pi / 2))), 123), (90, 123)),
    ],
    ids=["through north", "negative azimuth", "zenith in single precision"],
)
def test_fixed_pointing(tmp_path, pointing, expected):
    _, (event,) = read_all(write_dl1(tmp_path / "run.h5", make_events(1, pointing=pointing)))
    assert (event["pointing_alt"], event["pointing_az"]) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("other", [(71, 180), (90, 270)], ids=["divergent", "turned at the zenith"])
def test_each_telescope_keeps_its_own_pointing(tmp_path, other):
    first = (70, 180) if other[0] < 90 else (90, 180)
    _, events = read_all(write_dl1(tmp_path / "run.h5", make_events(3, pointing={2: first, 7: first, 11: other})))
    for event in events:
        assert (event["pointing_alt"], event["pointing_az"]) == pytest.approx(first)
        assert event["pointings"][11] == pytest.approx(other)
        assert next(iter(event["pointings"].values())) == pytest.approx(first)


def test_a_divergent_array_has_the_axis_that_its_file_states(tmp_path):
    block = {"subarray_pointing_lon": 180 * u.deg, "subarray_pointing_lat": 70 * u.deg}
    block["subarray_pointing_frame"] = CoordinateFrameType.ALTAZ
    written = make_events(3, pointing={2: (71, 180), 7: (69.5, 182), 11: (69.5, 177)})
    _, events = read_all(write_dl1(tmp_path / "run.h5", written, block=block))
    assert [(event["pointing_alt"], event["pointing_az"]) for event in events] == [(70, 180)] * 3
    assert events[2]["pointings"] == {7: pytest.approx((69.5, 182)), 11: pytest.approx((69.5, 177))}


@pytest.mark.parametrize("level", ["dl0", "dl1"])
def test_tracking_through_north(tmp_path, level):
    path = write_dl1(tmp_path / "run.h5", make_events(simulated=False))
    track = Table({"time": START + [0, 5] * u.s, "altitude": [60, 65] * u.deg, "azimuth": [358, 3] * u.deg})
    track["azimuth"] = track["azimuth"].to(u.rad)
    for tel_id in (2, 7, 11):
        write_table(track, path, f"/{level}/monitoring/telescope/pointing/tel_{tel_id:03d}", time_format="mjd")
    header, events = read_all(path)
    np.testing.assert_allclose(column(events, "pointing_alt"), [60, 61, 62, 63, 64, 65], atol=1e-4)
    np.testing.assert_allclose((column(events, "pointing_az") + 10) % 360, [8, 9, 10, 11, 12, 13], atol=1e-4)
    assert header.array.site.height == pytest.approx(2200)
    assert "true_energy" not in events[0]


def test_no_pointing_beyond_the_tracking_table(tmp_path):
    path = write_dl1(tmp_path / "run.h5", make_events(simulated=False))
    track = Table({"time": START + [0, 1.5] * u.s, "altitude": [1, 1] * u.rad, "azimuth": [2, 2] * u.rad})
    write_table(track, path, "/dl0/monitoring/telescope/pointing/tel_007")
    assert np.isnan(column(read_all(path)[1], "pointing_alt")).tolist() == [False] * 4 + [True] * 2


@pytest.mark.parametrize("frame", ["ICRS", "GALACTIC"])
def test_tracking_a_place_on_the_sky(tmp_path, frame):
    crab = SkyCoord(83.63 * u.deg, 22.01 * u.deg)
    place = crab.transform_to(frame.lower()).spherical
    block = {"subarray_pointing_lon": place.lon, "subarray_pointing_lat": place.lat}
    block["subarray_pointing_frame"] = CoordinateFrameType[frame]
    _, events = read_all(write_dl1(tmp_path / "run.h5", make_events(simulated=False), block=block))
    with iers.conf.set_temp("auto_download", False):
        expected = crab.transform_to(AltAz(obstime=START + np.arange(6) * u.s, location=SITE))
    np.testing.assert_allclose(column(events, "pointing_alt"), expected.alt.deg, atol=3e-4)
    np.testing.assert_allclose(column(events, "pointing_az"), expected.az.deg, atol=3e-4)


def test_observed_data_without_pointing(tmp_path):
    with pytest.raises(InputError, match="holds no pointing"):
        read_all(write_dl1(tmp_path / "run.h5", make_events(simulated=False)))


def test_times_in_tai_become_utc(plain):
    np.testing.assert_allclose(column(read_all(plain)[1], "time"), START_UNIX + np.arange(6), rtol=0, atol=1e-5)


@pytest.mark.parametrize("scale", ["tai", "utc", "tt"])
def test_times_of_older_data_models(tmp_path, plain, scale):
    path = shutil.copy(plain, tmp_path / "run.h5")
    times = getattr(START + np.arange(6) * u.s, scale).mjd
    write_table(Table({"obs_id": [1] * 6, "event_id": range(100, 106), "time": times}), path, TRIGGER, overwrite=True)
    with tables.open_file(path, "a") as file:
        file.root[TRIGGER].attrs["time_TIME_SCALE"] = scale
        file.root[TRIGGER].attrs["time_TIME_FORMAT"] = "mjd"
    np.testing.assert_allclose(column(read_all(path)[1], "time"), START_UNIX + np.arange(6), rtol=0, atol=1e-5)


def test_truth_and_simulation_in_our_units(plain):
    header, events = read_all(plain)
    truth = [events[3][f"true_{name}"] for name in ("energy", "alt", "az", "core_x", "core_y")]
    assert truth == pytest.approx([1, 60, 360 - 5.729578, 90, -200])
    assert column(events, "true_particle").tolist() == [22, 2212, 11, 1000020040, -11, 1000260560]
    shower = column(events, "true_shower")
    assert np.array_equal(shower[::2], shower[1::2])
    assert len(set(shower)) == 3
    thrown = header.simulation
    assert (thrown.n_thrown, thrown.energy_min, thrown.core_radius, thrown.viewcone) == pytest.approx(
        (500, 0.03, 800, 3)
    )
    assert (thrown.source_alt, thrown.source_az) == pytest.approx((60, 360 - 5.729578))
