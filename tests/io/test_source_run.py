import gzip

import numpy as np
import pytest
import zstandard
from ctapipe.calib import CameraCalibrator
from ctapipe.io import EventSource
from eventio import EventIOFile, SimTelFile

from modelcli.config.settings import InputSettings
from modelcli.errors import InputError
from modelcli.io import open_run as runs
from tests.io.ctapipe_makers import make_events
from tests.io.makers import events_of, read_all
from tests.io.test_dl1_conventions import assert_looks_where_ctapipe_says


@pytest.fixture(scope="module")
def sums(reference):
    return reference / "public/gamma_HESS_example.simhess.gz"


def test_adc_sums_are_calibrated_as_eventio_does(sums, tmp_path):
    (tmp_path / "plain").write_bytes(gzip.decompress(sums.read_bytes()))
    header, events = read_all(tmp_path / "plain", optical_efficiency=0.7)
    with SimTelFile(sums) as file:
        for event, raw in zip(events, file, strict=True):
            assert list(event["images"]) == list(raw["telescope_events"])
            for tel_id, image in event["images"].items():
                counts = raw["telescope_events"][tel_id]["adc_sums"] - raw["camera_monitorings"][tel_id]["pedestal"]
                high, low = counts * raw["laser_calibrations"][tel_id]["calib"]
                np.testing.assert_allclose(image[low < 100], high[low < 100], atol=1e-3)
                np.testing.assert_allclose(image[low > 200], low[low > 200], rtol=1e-5)
    assert max(image.max() for event in events for image in event["images"].values()) > 200
    assert {(event["pointing_alt"] <= 90, event["true_energy"]) for event in events} == {(True, 1)}
    assert {telescope.optical_efficiency for telescope in header.array.telescopes} == {0.7}
    # No night sky: 4 counts of noise in each of 16 samples, at 0.014 p.e. a count.
    working = [records[0] for records in header.pedestals if not records[0].broken.all()]
    assert [record.sigma_p[0] for record in working] == pytest.approx([0.225] * 10, rel=0.15)


@pytest.mark.parametrize("name", ["gamma_4LST_100GeV_za40.simtel.zst", "proton_CTAN_run202_za20.simtel.zst"])
def test_traces_are_calibrated_by_ctapipe(reference, name):
    header, events = read_all(reference / "public" / name)
    with EventSource(reference / "public" / name) as source:
        calibrate = CameraCalibrator(subarray=source.subarray)
        for telescope in header.array.telescopes:
            assert_looks_where_ctapipe_says(telescope, source.subarray.tel[telescope.tel_id].camera.geometry)
        for event, expected in zip(events, source, strict=True):
            calibrate(expected)
            assert event["time"] == pytest.approx(expected.trigger.time.unix, abs=1e-5)
            assert event["true_core_y"] == expected.simulation.shower.core_y.value
            assert list(event["images"]) == sorted(expected.dl1.tel)
            for tel_id, image in event["images"].items():
                dead = expected.monitoring.tel[tel_id].camera.coefficients.outlier_mask[0]
                np.testing.assert_array_equal(image, np.where(dead, np.nan, expected.dl1.tel[tel_id].image))
                np.testing.assert_array_equal(
                    event["peak_times"][tel_id][~dead], expected.dl1.tel[tel_id].peak_time[~dead]
                )
    # The field dips toward the north on La Palma, and rises in Chile.
    field = (30.6, -23.4) if "CTAN" in name else (20.6, 9.4)
    assert header.array.geomagnetic_field == pytest.approx(field, abs=0.5)


def test_a_file_too_old_for_eventio_names_the_cause(reference):
    with pytest.raises(InputError, match=r"test2\.simhess\.gz: .*eventio does not support.*MCRunHeader"):
        read_all(reference / "public/test2.simhess.gz")


@pytest.mark.parametrize(
    "pack", [bytes, lambda data: gzip.compress(data, 1), zstandard.compress], ids=["plain", "gzip", "zstd"]
)
@pytest.mark.parametrize("share", [0.002, 0.6])
def test_a_truncated_file_is_never_taken_for_a_short_one(sums, tmp_path, pack, share):
    content = pack(gzip.decompress(sums.read_bytes()))
    (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"cut: .*(truncated|cut short)"):
        read_all(tmp_path / "cut")


def without_blocks(source, path, types):
    """A copy of a plain sim_telarray file, less its blocks of some types."""
    with EventIOFile(source) as file:
        spans = [
            (o.header.content_address - o.header.header_size, o.header.total_size)
            for o in file
            if o.header.type not in types
        ]
    content = source.read_bytes()
    path.write_bytes(b"".join(content[start : start + size] for start, size in spans))
    return path


def test_a_file_without_triggers_or_closing_histograms_is_whole(sums, tmp_path):
    (plain := tmp_path / "plain").write_bytes(gzip.decompress(sums.read_bytes()))
    header, events = read_all(without_blocks(plain, tmp_path / "dark", {2010, 2022, 2023, 2026}))
    assert (events, header.simulation.n_thrown) == ([], 10)
    header, events = read_all(without_blocks(plain, tmp_path / "open", {100}))
    assert (len(events), header.simulation) == (10, None)
    assert any("gives no responses" in note for note in header.notes)


def test_an_atmosphere_whose_name_is_not_text(reference, tmp_path):
    (config := tmp_path / "ctapipe.yaml").write_text("CameraCalibrator: {image_extractor_type: FullWaveformSum}")
    path = reference / "public/proton_CTAO-North_7.0.0.simtel.zst"
    header, events = read_all(path, settings=InputSettings(event_source=config))
    assert len(events) == 3
    assert header.array.atmosphere.depth_at(2156) == pytest.approx(805, rel=0.02)
    assert any("FullWaveformSum" in note for note in header.notes)


def test_joined_files_are_not_taken_for_the_first_alone(sums, tmp_path):
    (tmp_path / "joined").write_bytes(sums.read_bytes() * 2)
    with pytest.raises(InputError, match="several sim_telarray runs"):
        read_all(tmp_path / "joined")


def test_a_cameras_own_event_source(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_has_source_plugins", lambda: True)
    (tmp_path / "own").write_bytes(b"CAMERA")
    (tmp_path / "other").write_bytes(b"nothing known")
    written = make_events(300, simulated=False)
    with runs.open_run(tmp_path / "own") as run:
        assert run.n_events is None
        assert run.header.pedestals[0][0].sigma_p.mean() == pytest.approx(1.5, rel=0.03)
        assert run.header.live_time == pytest.approx(299)
        for start, stop in [(0, None), (280, 290)]:
            events = events_of(run, 64, start, stop)
            expected = [event.dl1.tel[11].image for event in written[start:stop]]
            np.testing.assert_array_equal([event["images"][11] for event in events], expected)
    (tmp_path / "ctapipe.json").write_text('{"Source": {"max_events": 1}}')
    assert len(read_all(tmp_path / "own", settings=InputSettings(event_source=tmp_path / "ctapipe.json"))[1]) == 1
    with pytest.raises(InputError, match="not a ROOT run"):
        runs.open_run(tmp_path / "other")
