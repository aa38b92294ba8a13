"""From CORSIKA's showers, through the real fit, to a detection, a spectrum and pictures."""

import dataclasses
import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from PIL import Image

import modelcli
from modelcli.config.load import load_config
from modelcli.io.root.results import open_results
from modelcli.pipeline import display as display_stage
from modelcli.pipeline.excess import excess
from modelcli.presentation import event_display
from scripts.fit_spectrum import fit_power_law
from tests.synthetic import modelana, moved

# What was injected into the wobble runs.
SOURCE = (315.3759, -43.2979)
FLUX, INDEX = 7.11e-10, 2.6


@pytest.fixture(scope="module")
def config(work, tmp_path_factory):
    return dataclasses.replace(load_config("std.yaml"), work=work, out=tmp_path_factory.mktemp("showers"))


def analysed(config, runs):
    selected = modelcli.select(config, modelcli.reconstruct(config, runs))
    assert len(selected.outputs) == len(runs)
    return selected.outputs


@pytest.fixture(scope="module")
def wobble(config, examples):
    return analysed(config, examples)


def test_the_excess_lies_at_the_source(config, wobble):
    (found,) = excess(config, wobble).targets
    assert all(row.counts.significance > 5 for row in found.runs)
    assert found.total.n_off >= 10
    place = SkyCoord(found.centroid.ra, found.centroid.dec, unit="deg")
    assert place.separation(SkyCoord(*SOURCE, unit="deg")).deg < 0.02


@pytest.mark.parametrize("offset", [(0, 1), (1, 0), (0, -1), (-1, 0), (0.5, 0.5), (-0.7, -0.7)])
def test_an_empty_place_is_no_source(config, wobble, offset):
    (found,) = excess(config, wobble, moved(*SOURCE, *offset)).targets
    assert abs(found.total.significance) < 3


def test_gammapy_fits_the_injected_spectrum(config, wobble, reference, tmp_path):
    gammas = analysed(config, [reference / "runs" / "gamma_z20_train.root"])
    assert modelana("irf", *gammas, "--out", tmp_path).exit_code == 0
    exported = modelana("export", *wobble, "--irf", tmp_path / "irf.fits.gz", "--out", tmp_path / "dl3")
    assert (exported.exit_code, exported.stderr) == (0, "")
    spectrum = fit_power_law(tmp_path / "dl3")
    # Under a hundred gamma rays pass above 0.3 TeV; errors far beyond theirs would make any result agree.
    assert spectrum.amplitude.error < 0.25 * FLUX
    assert spectrum.amplitude.value == pytest.approx(FLUX, abs=2.5 * spectrum.amplitude.error)
    assert spectrum.index.error < 0.3
    assert spectrum.index.value == pytest.approx(INDEX, abs=2.5 * spectrum.index.error)


def test_the_display_shows_the_fit_of_the_reco_file(config, wobble, examples, tmp_path, monkeypatch):
    with open_results(wobble[0], "selected") as results:
        events = results.read(["event_id", "energy", "alt", "passes_theta2"])
    row = np.argmin(np.abs(events["energy"] - 0.5))
    event_id, drawn = events["event_id"][row], []

    def spy(*arguments):
        drawn.extend(arguments)
        return event_display.draw_event(*arguments)

    monkeypatch.setattr(display_stage, "draw_event", spy)
    result = modelana("display", examples[0], "--event", event_id, "--work", config.work, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    images, fit = drawn[0].images, drawn[0].fit
    assert list(drawn[0].cuts.values()) == [True] * 7 + [events["passes_theta2"][row]]
    assert (np.float32(fit["energy"]), np.float32(fit["alt"])) == (events["energy"][row], events["alt"][row])
    for image in images:
        # A model in the wrong camera, or the wrong pixels, would describe the image worse than no light at all.
        dark = dataclasses.replace(image, model=np.zeros_like(image.model))
        assert np.nansum(image.residual**2) < np.nansum(dark.residual**2) - 25
        assert np.nanstd(image.residual) == pytest.approx(1, abs=0.3)
    with Image.open(tmp_path / f"{examples[0].stem}.event{event_id}.png") as picture:
        assert json.loads(picture.info["modelana"])["inputs"][0]["path"] == str(examples[0])


def test_the_display_names_an_event_that_exists(config, examples, tmp_path):
    result = modelana("display", examples[0], "--event", 10**9, "--work", config.work, "--out", tmp_path)
    assert result.exit_code == 1
    assert "has no event 1000000000; --event takes an event_id, such as" in result.stderr
    assert not list(tmp_path.iterdir())
