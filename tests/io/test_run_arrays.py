import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import uproot

from modelcli import write_run
from modelcli.errors import InputError
from tests.io.makers import read_all

LON, LAT = np.meshgrid(np.arange(10) * 0.2, np.arange(8) * 0.2)
CAMERA = {"z": 0, "y": 0, "mirror_area": 10, "pixel_pitch": 0.2, "square_pixels": True, "fov_lon": LON, "fov_lat": LAT}
RUN = {"run_id": 7, "site": (16.5, -23.3, 1800), "telescopes": [CAMERA | {"tel_id": i, "x": 10 * i} for i in (9, 4)]}


def events(count=3, **changes):
    """Noise of 2 p.e., in one buffer that is filled again for each event. Pixel 0 holds the event's number."""
    random, image = np.random.default_rng(0), np.empty(80)
    for number in range(count):
        image[:] = random.normal(0, 2, 80)
        image[0] = number
        event = {"event_id": number, "time": 1e9 + number, "pointing_alt": 70, "pointing_az": 0, "true_energy": 2}
        yield event | {"images": {4: image, 9: -image}} | changes


def test_a_generator_of_events_comes_back(tmp_path):
    write_run(tmp_path / "run.root", events(1100), **RUN)
    header, found = read_all(tmp_path / "run.root")
    assert [(event["images"][4][0], event["images"][9][0]) for event in found] == [(n, -n) for n in range(1100)]
    assert (header.time_start, header.live_time, found[0]["obs_id"], found[0]["true_energy"]) == (1e9, 1099, 7, 2)
    assert header.array.telescopes[1].pixel_shape == "square"
    assert header.pedestals[1][0].sigma_p[1:].mean() == pytest.approx(2, rel=0.03)
    assert "measured" in header.notes[0]


def test_what_is_given_is_written_as_ttrees(tmp_path):
    pedestals = [{"tel_id": tel_id, "sigma_p": 1.25, "broken": np.arange(80) == tel_id} for tel_id in (4, 9)]
    write_run(tmp_path / "run.root", events(), **RUN, pedestals=pedestals, target=(83.6, 22.0), live_time=1.5)
    with uproot.open(tmp_path / "run.root") as file:
        assert {file.classname_of(name) for name in ("run", "telescopes", "pedestals", "events")} == {"TTree"}
        assert file["run"].arrays(["format_version", "target_dec", "live_time"]).tolist() == [
            {"format_version": 2, "target_dec": 22.0, "live_time": 1.5}
        ]
        assert [row.index(True) for row in file["pedestals/broken"].array().tolist()] == [9, 4]
        assert file["events/tel_id"].array().tolist() == [[4, 9]] * 3


def test_no_events(tmp_path):
    write_run(tmp_path / "run.root", [], **RUN)
    assert read_all(tmp_path / "run.root")[1] == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"images": {4: np.zeros(79)}}, "79 charges for the 80 pixels"),
        ({"images": {5: np.zeros(80)}}, "tel_id 5"),
        ({"pointing_azimuth": 3}, "unknown key 'pointing_azimuth'"),
    ],
)
def test_a_late_fault_leaves_the_earlier_file(tmp_path, changes, cause):
    (tmp_path / "run.root").write_text("earlier")
    with pytest.raises(InputError, match=cause):
        write_run(tmp_path / "run.root", [*events(600), *events(1, **changes)], **RUN)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("run.root", "earlier")]


def test_the_example_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images = np.random.default_rng(0).normal(0, 1, (5, 2, 80))
    np.savez("night.npz", lon=LON.ravel(), lat=LAT.ravel(), images=images, time=1.7e9 + np.arange(5))
    page = (Path(__file__).parents[2] / "docs/inputs.md").read_text()
    Path("example.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    runpy.run_path("example.py")
    np.testing.assert_allclose(read_all("run17.root")[1][4]["images"][2], images[4, 1], rtol=1e-6)
