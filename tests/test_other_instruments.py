"""Other people's files through the real commands, against their simulated truth."""

import numpy as np
import pytest
import yaml
from astropy.coordinates import angular_separation
from click.testing import CliRunner

from modelcli import open_run, write_run
from modelcli.cli.main import cli
from tests.harness import PREPARATION, events
from tests.io.makers import events_of


def modelana(*words, exit_code=0):
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.output


def prepare(folder, run, zenith, energy):
    """A small bank for the run's own array, and the options that choose it."""
    grid = {
        "zenith": {"min": zenith[0], "max": zenith[1], "count": 2},
        "energy": {"min": energy[0], "max": energy[1], "count": energy[2]},
        "depth": {"min": 0, "max": 6, "count": 4},
        "photons": 200_000,
    }
    (folder / "small.yaml").write_text(yaml.safe_dump({"templates": grid}))
    options = ["--config", folder / "small.yaml", "--work", folder / "work", "--instrument", run]
    modelana("gen-templates", "--jobs", 1, *options)
    for command in PREPARATION[1:]:
        modelana(command, *options)
    return options


def reconstruct(run, out, *options):
    log = modelana("reconstruct", run, "--out", out, *options)
    (path,) = out.glob("*.reco.root")
    return events(path), log


def distance(one, other, prefix="true_"):
    """Between two tables' directions, in degrees. A failed fit is infinitely far."""
    angles = np.radians([one["az"], one["alt"], other[f"{prefix}az"], other[f"{prefix}alt"]], dtype=np.float64)
    return np.nan_to_num(np.degrees(angular_separation(*angles)), nan=np.inf)


def test_dl1_gives_what_root_gives(reference, tiny_config, tmp_path):
    dl1 = reference / "gamma_z20_test.dl1.h5"
    found, log = reconstruct(dl1, tmp_path / "dl1", "--config", tiny_config, "--instrument", dl1)
    root, _ = reconstruct(reference / "runs/gamma_z20_test.root", tmp_path / "root", "--config", tiny_config)
    root = {name: root[name][:500] for name in ("event_id", "alt", "az", "energy", "status")}
    good = root["status"] == 0
    assert np.array_equal(found["event_id"], root["event_id"])
    assert good.sum() > 400
    assert np.median(distance(found, root, "")[good]) < 0.01
    assert np.median(np.nan_to_num(np.abs(found["energy"] / root["energy"] - 1)[good], nan=np.inf)) < 0.02
    assert "measured from the pixels outside the images" in log


def test_pixel_order_and_telescope_ids_change_nothing(examples, tiny_config, tmp_path):
    with open_run(examples[0]) as run:
        header, some = run.header, events_of(run, stop=60)
    results = []
    for name, order, factor in (("plain", np.arange(960), 1), ("mixed", np.random.default_rng(0).permutation(960), -9)):
        telescopes = [
            {"tel_id": factor * t.tel_id, "mirror_area": t.mirror_area, "pixel_pitch": t.pixel_pitch}
            | {"fov_lon": t.fov_lon[order], "fov_lat": t.fov_lat[order], **dict(zip("xyz", t.position, strict=True))}
            for t in header.array.telescopes
        ]
        rows = [e | {"images": {factor * i: image[order] for i, image in e["images"].items()}} for e in some]
        write_run(tmp_path / f"{name}.root", rows, run_id=1, site=(16.5, -23.27, 1835), telescopes=telescopes)
        results.append(reconstruct(tmp_path / f"{name}.root", tmp_path / name, "--config", tiny_config)[0])
    good = results[0]["status"] == 0
    assert good.sum() > 20
    assert np.median(distance(*results, "")[good]) < 0.002


def test_diffuse_gamma_rays_in_four_lsts_pointing_north(reference, tmp_path):
    run = reference / "public/ctapipe_v1.0.0_gamma_4LST.dl1.h5"
    found, log = reconstruct(run, tmp_path, *prepare(tmp_path, run, (15, 25), (0.005, 20, 8)))
    with open_run(run) as opened:
        sizes = [[image[image > 10].sum() for image in event["images"].values()] for event in events_of(opened)]
    second_brightest = np.array([sorted([0, 0, *own])[-2] for own in sizes])
    assert np.count_nonzero(distance(found, found)[np.argsort(second_brightest)[-12:]] < 0.25) >= 6
    assert "uncalibrated" in log


def test_100_gev_gamma_rays_in_four_lsts(reference, tmp_path):
    run = reference / "public/gamma_4LST_100GeV_za40.simtel.zst"
    found, _ = reconstruct(run, tmp_path, *prepare(tmp_path, run, (38, 42), (0.01, 1, 5)))
    assert np.count_nonzero(distance(found, found) < 0.2) >= 3


def test_a_line_of_hess_telescopes_at_the_zenith(reference, work, tmp_path):
    run = reference / "public/gamma_HESS_example.simhess.gz"
    found, _ = reconstruct(run, tmp_path, "--work", work, "--instrument", run, "--optical-efficiency", 0.7)
    assert found["status"].tolist() == [0] * 10
    assert np.median(found["energy"]) == pytest.approx(1, abs=0.2)
    assert np.median(distance(found, found)) < 0.05


def test_a_mixed_array_runs_through_all_stages(reference, tmp_path):
    run = reference / "public/proton_CTAN_run202_za20.simtel.zst"
    options = prepare(tmp_path, run, (15, 25), (0.02, 50, 6))
    found, _ = reconstruct(run, tmp_path, *options)
    modelana("select", *tmp_path.glob("*.reco.root"), "--out", tmp_path, *options)
    assert len(list(tmp_path.glob("work/templates.*.root"))) == 2
    assert len(found["status"]) == 6
    assert np.any(found["status"] == 0)
    assert len(list(tmp_path.glob("*.selected.root"))) == 1


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("test2.simhess.gz", "eventio does not support"),
        ("ctapipe_v1.0.0_params_only.dl1.h5", "holds no images, only their parameters or waveforms; run ctapipe"),
        ("ctapipe_v1.0.0_gamma_4LST.dl1.h5", "modelana gen-templates --instrument"),
    ],
)
def test_a_file_that_cannot_be_fitted_gets_one_line(reference, tiny_config, tmp_path, name, words):
    log = modelana("reconstruct", reference / "public" / name, "--config", tiny_config, "--out", tmp_path, exit_code=3)
    (line,) = [line for line in log.splitlines() if name in line]
    assert words in line
    assert not list(tmp_path.iterdir())
