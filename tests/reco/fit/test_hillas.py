import dataclasses

import numpy as np
import pytest

from modelcli.reco.fit.hillas import ellipse_of
from modelcli.reco.fit.packing import pack_cameras
from modelcli.reco.fit.workspace import AMPLITUDE, AXIS_X, AXIS_Y, CENTRE_X, CENTRE_Y, LENGTH, WIDTH
from tests import drawn, naive


def array_of(shape):
    """One telescope, with its pixels in no order."""
    array, rng = drawn.hess([(0, 0, 0)]).array, np.random.default_rng(0)
    (telescope,), order = array.telescopes, rng.permutation(960)
    lon, lat = telescope.fov_lon, telescope.fov_lat
    if shape == "square":
        lon, lat = (np.indices((32, 30)).reshape(2, -1) - 15).astype(np.float32) * telescope.pixel_pitch
    shuffled = dataclasses.replace(telescope, pixel_shape=shape, fov_lon=lon[order], fov_lat=lat[order])
    return dataclasses.replace(array, telescopes=(shuffled,))


def fast(array, charge, picture):
    cameras, ellipse = pack_cameras(array, np.zeros(1, int), np.ones(1)), np.zeros(7)
    padded, area = np.append(charge, 0).astype(np.float32), array.telescopes[0].pixel_area
    ellipse_of(padded, np.arange(960, dtype=np.int32), cameras.x, cameras.y, cameras.neighbours, picture, area, ellipse)
    return ellipse, cameras


@pytest.mark.parametrize("shape", ["hexagon", "square"])
@pytest.mark.parametrize(("angle", "picture"), [(0.0, 5.5), (0.9, 10.0), (np.pi / 2, 16.0), (2.6, 5.5)])
def test_the_ellipse_matches_its_twin(shape, angle, picture):
    array = array_of(shape)
    (telescope,) = array.telescopes
    place = (telescope.fov_lon + 1j * telescope.fov_lat - (1.5 - 0.6j)) * np.exp(-1j * angle)
    image = 60 * np.exp(-0.5 * ((place.real / 0.5) ** 2 + (place.imag / 0.15) ** 2))
    charge = np.random.default_rng(1).normal(image, 2.0).astype(np.float32)
    found, cameras = fast(array, charge, picture)

    amplitude, centre, moments = naive.ellipse(charge, cameras.x, cameras.y, telescope.pixel_pitch, picture)
    variances, axes = np.linalg.eigh(moments + telescope.pixel_area / 12 * np.eye(2))
    expected = [amplitude, *centre, *np.sqrt(variances)]
    np.testing.assert_allclose(found[[AMPLITUDE, CENTRE_X, CENTRE_Y, WIDTH, LENGTH]], expected, rtol=1e-4)
    assert abs(found[[AXIS_X, AXIS_Y]] @ axes[:, 1]) == pytest.approx(1, abs=1e-7)


def test_a_lone_bright_pixel_is_no_image():
    assert fast(array_of("hexagon"), 500.0 * (np.arange(960) == 7), 10.0)[0][AMPLITUDE] == 0
