import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

import modelana
from modelcli.api.arguments import position, with_masks

CRAB = SkyCoord(83.633, 22.014, unit="deg")


@pytest.mark.parametrize(
    "place",
    [CRAB, CRAB.galactic, (83.633, 22.014), (CRAB.ra.to("hourangle"), CRAB.dec.to("rad")), [83.633, 22.014] * u.deg],
)
def test_a_position_in_any_frame_and_unit(place):
    assert position(place) == pytest.approx((83.633, 22.014))
    (mask,) = with_masks("std", [(place, 12 * u.arcmin)]).science.exclusions
    assert (mask.ra, mask.dec, mask.radius) == pytest.approx((83.633, 22.014, 0.2))


@pytest.mark.parametrize(
    "place", ["12", (1, 2, 3), (10, 100), (1 * u.m, 2 * u.m), SkyCoord([1, 2], [3, 4], unit="deg")]
)
def test_what_is_no_position_is_refused(place):
    with pytest.raises(modelana.InputError, match="target"):
        position(place)


def test_write_run_converts_units_and_never_drops_one(tmp_path):
    camera = {"tel_id": 1, "x": 0.1 * u.km, "y": 0, "z": 0, "mirror_area": 1e6 * u.cm**2, "pixel_pitch": 6 * u.arcmin}
    camera |= {"fov_lon": np.radians([0, 0.1]) * u.rad, "fov_lat": [0, 0]}
    event = {"event_id": 1, "time": Time("2020-01-01"), "pointing_alt": 1 * u.rad, "pointing_az": 180}
    event |= {"images": {1: [3, 4]}, "true_energy": 500 * u.GeV}
    rest = {"run_id": 1, "telescopes": [camera], "pedestals": [{"tel_id": 1, "sigma_p": 1, "nsb": 0.2 * u.GHz}]}
    rest |= {"site": EarthLocation(lon=-18, lat=29, height=2 * u.km), "target": CRAB.galactic, "live_time": 2 * u.min}
    modelana.write_run(tmp_path / "run.root", [event], **rest)
    with modelana.open_run(tmp_path / "run.root") as run:
        header, (batch,), (telescope,) = run.header, run.batches(), run.header.array.telescopes
    assert (telescope.position[0], telescope.mirror_area, telescope.fov_lon[1]) == pytest.approx((100, 100, 0.1))
    assert (header.array.site.height, header.target_ra, header.live_time) == pytest.approx((2000, 83.633, 120))
    assert header.pedestals[0][0].nsb[0] == 200
    assert batch.time[0] == 1577836800
    assert (batch.pointing_alt[0], batch.truth["true_energy"][0]) == pytest.approx((57.29578, 0.5))
    with pytest.raises(modelana.InputError, match="pointing_alt has the unit m"):
        modelana.write_run(tmp_path / "run.root", [event | {"pointing_alt": 1 * u.m}], **rest)
