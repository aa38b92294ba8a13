"""What the functions of the later commands give back, on events from known distributions."""

import dataclasses
import json

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from matplotlib.figure import Figure

import modelana
from tests import synthetic
from tests.synthetic import TARGET, observation, simulation


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [observation(folder, 1, n_background=5000), observation(folder, 2, wobble=(0, 0), n_background=500)]


@pytest.fixture(scope="module")
def responses(tmp_path_factory):
    folder = tmp_path_factory.mktemp("responses")
    sims = simulation(folder, 3, n_thrown=100_000), simulation(folder, 4, 2212, 20_000, offset=0.0, viewcone=2.5)
    return modelana.irf(modelana.load_config(out=folder), sims, full_enclosure=True)


def test_excess_gives_the_commands_numbers(runs, ax):
    mask = synthetic.moved(*TARGET, 1, 0)
    printed = synthetic.modelana("excess", "--json", *runs, "--mask", *mask, 0.4).stdout
    total = json.loads(printed)["targets"][0]["total"]
    place = SkyCoord(*TARGET, unit="deg")
    found = modelana.excess("std", runs, place.galactic, masks=[(SkyCoord(*mask, unit="deg"), 24 * u.arcmin)])
    assert (found.n_on, found.n_off, found.alpha) == (total["n_on"], total["n_off"], total["alpha"])
    assert found.alpha > modelana.excess("std", runs).alpha
    assert found.live_time == 100 * u.s
    assert found.centroid.separation(place) < 0.02 * u.deg
    assert found.runs["significance"][0] == found.significance
    assert np.isnan(found.runs["n_on"][1])
    for shown in (repr(found), found._repr_html_()):
        assert f"{total['significance']:.1f}" in shown
        assert "straight at the target" in shown
    assert found.plot_theta2(ax) is ax
    assert ax.containers[0][0].get_ydata()[:4].sum() == found.n_on
    light_curve = found.plot_light_curve(Figure().add_subplot()).containers[0][0].get_ydata()
    assert np.mean(light_curve) == pytest.approx(found.excess / 100 * 60)
    assert np.nanmax(found.plot_excess_map(ax).images[0].get_array()) == pytest.approx(2 * found.excess, rel=0.2)


def test_two_targets_have_no_one_significance(runs, tmp_path):
    found = modelana.excess("std", [runs[0], observation(tmp_path, 5, n_background=50, target=(310.0, -30.0))])
    assert [target.n_on > 0 for target in found.targets] == [True, False]
    with pytest.raises(AttributeError, match="2 targets"):
        _ = found.significance


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("area", pytest.approx(synthetic.AREA * synthetic.GAMMAS_KEPT, rel=0.1)),
        ("resolution", pytest.approx(100 * synthetic.ENERGY_SPREAD, rel=0.1)),
        ("bias", pytest.approx(0, abs=1)),
        ("psf", pytest.approx(1.51 * synthetic.PSF, rel=0.1)),
    ],
)
def test_the_curves_are_those_of_the_made_up_instrument(responses, ax, curve, expected):
    energy, values = responses.plot(curve, ax).lines[0].get_data()
    assert np.median(values[(energy > 0.2) & (energy < 3)]) == expected


def test_the_background_is_drawn_in_the_units_of_its_label(responses, ax):
    with fits.open(responses.path) as hdus:
        (row,) = QTable.read(hdus["BKG"])
    rate = (row["BKG"][0] * (row["ENERG_HI"] - row["ENERG_LO"])).to_value("Hz / deg2")
    drawn = responses.plot("background", ax).lines[0].get_ydata()
    assert rate.any()
    np.testing.assert_allclose(np.nan_to_num(drawn), rate, rtol=1e-4)
    assert "data:image/png" in responses._repr_html_()
    with pytest.raises(modelana.InputError, match=r"choose from area, .*sensitivity"):
        responses.plot("aeff", ax)


def test_export_takes_what_irf_gave(runs, responses, tmp_path):
    store = modelana.export(modelana.load_config(out=tmp_path), runs, responses)
    assert repr(store).startswith(f"Data store of 2 observation(s): {tmp_path}\nIn gammapy: ")
    assert (store.folder / "obs-index.fits.gz").exists()


def test_chosen_cuts_serve_as_a_config(tmp_path):
    def scored(events):
        events["gammaness"] = np.random.default_rng(1).random(len(events["energy"]))

    simulation(tmp_path, 1, n_thrown=40_000, edit=scored)
    config, reco = modelana.load_config("faint", out=tmp_path), tmp_path / "1.reco.root"
    chosen = modelana.choose_cuts(config, reco, efficiency=70 * u.percent, theta_efficiency=0.9)
    assert modelana.load_config(chosen).cuts == chosen.cuts
    assert chosen.cuts.min_amplitude == config.cuts.min_amplitude
    assert chosen.merits["efficiency"][-1] == pytest.approx(0.63, abs=0.03)
    assert all("cuts.yaml" in shown and "efficiency" in shown for shown in (repr(chosen), chosen._repr_html_()))
    changed = dataclasses.replace(config, cuts=chosen.cuts)
    assert (config.name, changed.name) == ("faint.yaml", "faint.yaml (changed in Python)")
    assert config.with_blind(0.5).name == "faint.yaml"
    with pytest.raises(modelana.InputError, match="changed in Python"):
        modelana.choose_cuts(changed, reco, efficiency=0.7)


def test_names_stay_text_in_a_notebook(tmp_path):
    config = modelana.load_config(out=tmp_path / "<b>")
    run = observation(tmp_path, 1, n_background=0, target=None, name="<b>")
    outcomes = modelana.select(config, [tmp_path / "<b>.reco.root", "<i>.reco.root"])
    assert (len(outcomes.outputs), len(outcomes.failures)) == (1, 1)
    for result in (outcomes, modelana.excess(config, [run, "<i>"]), modelana.report(config, outcomes)):
        shown = result._repr_html_()
        assert "&lt;" in shown
        assert "<b>" not in shown
        assert "<i>" not in shown
