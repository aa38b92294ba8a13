import json
import shutil

import astropy.units as u
import numpy as np
import pytest
import uproot
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from gammapy.data import DataStore
from gammapy.datasets import MapDataset, SpectrumDataset
from gammapy.makers import MapDatasetMaker, ReflectedRegionsBackgroundMaker, SpectrumDatasetMaker, WobbleRegionsFinder
from gammapy.maps import MapAxis, RegionGeom, WcsGeom
from regions import CircleSkyRegion, PointSkyRegion

from modelcli.io.gadf.fits_file import fits_text
from modelcli.io.header import PERHAPS_PARTIAL
from scripts.fit_spectrum import fit_power_law
from tests import synthetic
from tests.synthetic import START, TARGET, modelana, moved, observation, simulation


def export(out, irf, *arguments, code=0):
    result = modelana("export", *arguments, "--irf", irf, "--out", out)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(scope="module")
def irf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("irf")
    sims = simulation(folder, 1), simulation(folder, 2, n_thrown=5000, zenith=40.0)
    assert modelana("irf", *sims, "--out", folder).exit_code == 0
    return folder / "irf.fits.gz"


@pytest.fixture(scope="module")
def wobble(tmp_path_factory):
    return synthetic.wobble(tmp_path_factory.mktemp("wobble"), sources=[(TARGET, 10_000)])


@pytest.fixture(scope="module")
def store(tmp_path_factory, irf, wobble):
    folder = tmp_path_factory.mktemp("store")
    assert export(folder, irf, *wobble, "--target-name", "<b>&'η").stderr == ""
    return folder


def test_gammapy_gets_the_events_uncut_on_theta2(store, wobble):
    found = DataStore.from_dir(store)
    assert found.obs_ids.tolist() == [100, 101, 102, 103]
    run = found.obs(100, required_irf="point-like")
    events = uproot.open(wobble[0])["events"].arrays(["ra", "dec", "time", "energy", "theta2"], library="np")
    assert events["theta2"].max() > 1
    assert run.events.radec.separation(SkyCoord(events["ra"], events["dec"], unit="deg")).arcsec.max() < 0.2
    assert run.events.energy.to_value("TeV") == pytest.approx(events["energy"], rel=1e-6)
    assert np.abs(run.events.time.unix - events["time"]).max() < 1e-4
    assert run.rad_max.quantity.to_value("deg") == pytest.approx(0.1)
    assert run.observation_live_time_duration.to_value("s") == pytest.approx(100)
    assert run.get_pointing_icrs(run.tmid).separation(SkyCoord(*moved(*TARGET, 0.5, 0), unit="deg")).arcsec < 0.1
    assert run.get_pointing_altaz(run.tmid).alt.deg == pytest.approx(found.obs_table["ALT_PNT"][0], abs=0.01)
    assert fits.getval(store / "obs_000100.fits.gz", "OBJECT", "EVENTS") == "<b>&'eta"


def test_gammapy_fits_the_injected_spectrum(store):
    spectrum = fit_power_law(store)
    flux = 10_000 / (100 * synthetic.AREA * 1e4) * 1.5 / (0.1**-1.5 - 50**-1.5)
    assert spectrum.amplitude.error < 0.04 * flux
    assert spectrum.amplitude.value == pytest.approx(flux, abs=2.5 * spectrum.amplitude.error)
    assert spectrum.index.value == pytest.approx(2.5, abs=2.5 * spectrum.index.error)


def test_gammapy_and_excess_count_the_same_in_a_circle(store, wobble):
    circle = CircleSkyRegion(SkyCoord(*TARGET, unit="deg"), 0.1 * u.deg)
    geom = RegionGeom.create(circle, axes=[MapAxis.from_energy_bounds(0.01, 100, 4, unit="TeV")])
    run = DataStore.from_dir(store).obs(100, required_irf="point-like")
    dataset = SpectrumDatasetMaker(selection=["counts", "exposure"]).run(SpectrumDataset.create(geom), run)
    dataset = ReflectedRegionsBackgroundMaker().run(dataset, run)
    ours = json.loads(modelana("excess", "--json", wobble[0]).stdout)["targets"][0]["total"]
    assert dataset.counts.data.sum() == ours["n_on"]
    assert dataset.excess.data.sum() == pytest.approx(ours["excess"], rel=0.005)


def one_image(events):
    events |= {name: values[::2] for name, values in events.items() if name.startswith("tel_")}
    events["n_images"] //= 2


def test_single_images_and_a_theta2_curve_reach_gammapy(tmp_path):
    cuts = tmp_path / "mono.yaml"
    cuts.write_text("cuts: {min_telescopes: 1, max_nominal_share: {small: 0.8}, max_theta2: [[0.1, 0.01], [1, 0.002]]}")
    sim = simulation(tmp_path, 1, cuts=cuts, edit=one_image)
    selected = observation(tmp_path, 2, sources=[(TARGET, 10_000)], cuts=cuts, edit=one_image)
    assert modelana("irf", sim, "--out", tmp_path).exit_code == 0
    export(tmp_path, tmp_path / "irf.fits.gz", selected)
    run = DataStore.from_dir(tmp_path).obs(2, required_irf="point-like")
    within = 1 - np.exp(-0.002 / (2 * synthetic.PSF**2))
    area = run.aeff.evaluate(energy_true=[1.6, 2.2, 3, 4] * u.TeV, offset=0.5 * u.deg).to_value("m2").mean()
    assert area == pytest.approx(synthetic.AREA * synthetic.GAMMAS_KEPT * within, rel=0.08)

    point = PointSkyRegion(SkyCoord(*TARGET, unit="deg"))
    geom = RegionGeom.create(point, axes=[MapAxis.from_energy_bounds(0.01, 100, 4, unit="TeV")])
    dataset = SpectrumDatasetMaker(selection=["counts", "exposure"]).run(SpectrumDataset.create(geom), run)
    dataset = ReflectedRegionsBackgroundMaker(region_finder=WobbleRegionsFinder(5)).run(dataset, run)
    ours = json.loads(modelana("excess", "--json", selected).stdout)["targets"][0]["total"]
    assert ours["n_on"] == uproot.open(selected)["events/passes_theta2"].array(library="np").sum()
    assert dataset.counts.data.sum() == pytest.approx(ours["n_on"], rel=0.003)
    assert dataset.excess.data.sum() == pytest.approx(ours["excess"], rel=0.005)


def test_columns_and_clock_are_those_of_a_real_file(store, reference):
    real = reference / "public" / "hess_dl3_dr1_obs_id_023523.fits.gz"
    with fits.open(real) as theirs, fits.open(store / "obs_000100.fits.gz") as ours:
        for name in ("EVENTS", "GTI", "AEFF", "EDISP"):
            for column in theirs[name].columns:
                assert (ours[name].columns[column.name].unit or "") == (column.unit or "")
            assert ours[name].header["HDUCLAS1"] == theirs[name].header["HDUCLAS1"]
        for key in ("MJDREFI", "MJDREFF", "TIMESYS", "TIMEUNIT", "HDUVERS"):
            assert ours["EVENTS"].header[key] == pytest.approx(theirs["EVENTS"].header[key])


def test_times_after_later_leap_seconds_and_a_run_without_a_target(irf, tmp_path):
    start = Time("2019-07-29T23:30:00").unix
    export(tmp_path, irf, observation(tmp_path, 1, n_background=0, target=None, start=start))
    run = DataStore.from_dir(tmp_path).obs(1, required_irf="point-like")
    assert run.tstart.unix == pytest.approx(start, abs=1e-4)
    (row,) = DataStore.from_dir(tmp_path).obs_table
    assert Time(f"{row['DATE-OBS']}T{row['TIME-OBS']}", scale="tt").unix == pytest.approx(start, abs=1e-3)
    assert row["OBS_MODE"] == "POINTING"
    export(tmp_path, irf, tmp_path / "1.selected.root", "--target", "21:01:30.216", "-43d17m52.44s")
    (row,) = DataStore.from_dir(tmp_path).obs_table
    assert (row["RA_OBJ"], row["DEC_OBJ"]) == pytest.approx(TARGET, abs=1e-6)


def test_a_run_gets_its_own_zenith_within_the_grid_and_the_nearest_beyond_it(irf, tmp_path):
    runs = [observation(tmp_path, i, n_background=0, start=START + late) for i, late in ((1, 10_000), (2, 16_000))]
    (warning,) = export(tmp_path, irf, *runs).stderr.splitlines()
    assert f"{runs[1]}: its zenith angle" in warning
    store = DataStore.from_dir(tmp_path)
    zeniths = [each.aeff.meta["ZEN_MIN"] for each in store.get_observations(required_irf="point-like")]
    assert zeniths == [pytest.approx(store.obs_table["ZEN_PNT"][0], abs=1), pytest.approx(40)]


def test_full_enclosure_and_uncalibrated(tmp_path):
    sims = simulation(tmp_path, 1, 22, 5000, calibrated=False), simulation(tmp_path, 2, 2212, 5000, viewcone=2.0)
    assert "uncalibrated" in modelana("irf", *sims, "--full-enclosure", "--out", tmp_path).stderr
    assert "uncalibrated" in export(tmp_path, tmp_path / "irf.fits.gz", observation(tmp_path, 3)).stderr
    run = DataStore.from_dir(tmp_path).obs(3, required_irf="full-enclosure")
    assert run.psf is not None and run.bkg is not None
    assert run.events.table.meta["CALIBRAT"] == "uncalibrated"


def test_refusals(irf, wobble, tmp_path):
    out, cut = tmp_path / "out", tmp_path / "cut.fits.gz"
    cut.write_bytes(irf.read_bytes()[:3000])
    twin = observation(tmp_path, 100, n_background=0, start=START + 5000)
    for arguments, cause in (
        ((irf, observation(tmp_path, 1, n_background=0, cuts="loose.yaml")), "with one config"),
        ((irf, wobble[0], twin), "has the id 100"),
        ((irf, irf.with_name("1.selected.root")), "is a simulation"),
        ((cut, wobble[0]), "truncated"),
        ((wobble[0], wobble[0]), "not a FITS file"),
    ):
        (line,) = export(out, *arguments, code=1).stderr.splitlines()
        assert cause in line
    assert not out.exists()


def test_a_new_run_leaves_the_others_alone(irf, wobble, tmp_path):
    export(tmp_path, irf, wobble[0])
    first = tmp_path / "obs_000100.fits.gz"
    written = first.stat().st_mtime_ns
    export(tmp_path, irf, *wobble[:2])
    assert "up to date" in export(tmp_path, irf, *wobble[:2]).stderr
    assert first.stat().st_mtime_ns == written
    first.unlink()
    export(tmp_path, irf, *wobble[:2])
    assert len(DataStore.from_dir(tmp_path).get_observations(required_irf="point-like")[0].events.table) > 0


def test_doubt_about_the_thrown_showers_reaches_the_responses_and_the_store(tmp_path):
    sim = simulation(tmp_path, 1, n_thrown=5000, notes=(PERHAPS_PARTIAL,))
    assert PERHAPS_PARTIAL in modelana("irf", sim, "--out", tmp_path).stderr
    assert PERHAPS_PARTIAL in export(tmp_path, tmp_path / "irf.fits.gz", observation(tmp_path, 7)).stderr
    assert PERHAPS_PARTIAL.encode() in fits.getdata(tmp_path / "obs_000007.fits.gz", "PROVENANCE").tobytes()


def test_a_second_export_removes_only_its_own_files_of_runs_that_are_gone(irf, wobble, tmp_path):
    copy = shutil.copy(wobble[2], tmp_path / "copy.root")
    export(tmp_path, irf, *wobble[:2], copy)
    (tmp_path / "obs_000007.fits.gz").write_bytes(b"someone else's")
    copy.write_bytes(b"damaged")
    result = export(tmp_path, irf, wobble[0], copy, code=3)
    assert "obs_000101.fits.gz: removed" in result.stderr
    assert sorted(path.name[7:10] for path in tmp_path.glob("obs_*")) == ["007", "100", "102"]
    assert 'get_observations(required_irf="point-like")' in result.stdout


def test_diffuse_gamma_rays_give_a_store_that_gammapy_maps_by_default(wobble, tmp_path):
    sim = simulation(tmp_path, 1, n_thrown=60_000, offset=0.0, viewcone=3.0)
    assert modelana("irf", sim, "--out", tmp_path).exit_code == 0
    assert ".get_observations()" in export(tmp_path, tmp_path / "irf.fits.gz", *wobble).stdout
    run = DataStore.from_dir(tmp_path).get_observations()[0]
    axis = MapAxis.from_energy_edges([0.2, 0.5, 2, 20] * u.TeV).upsample(3)
    geom = WcsGeom.create(skydir=TARGET, width=3, binsz=0.1, axes=[axis])
    dataset = MapDatasetMaker(selection=["counts", "background"]).run(MapDataset.create(geom), run)
    away = geom.separation(SkyCoord(*TARGET, unit="deg")).deg > 0.3
    for layers in (slice(0, 3), slice(3, 9)):
        counts = int(dataset.counts.data[layers, away].sum())
        assert dataset.background.data[layers, away].sum() == pytest.approx(counts, abs=3 * counts**0.5)
    # The background falls as a Gaussian of 1 deg, and the source of ten times its events is not in the model.
    rates = run.bkg.evaluate(energy=0.3 * u.TeV, offset=[0.5, 1.5] * u.deg).value
    assert rates[0] / rates[1] == pytest.approx(np.e, rel=0.2)

    result = export(tmp_path, tmp_path / "irf.fits.gz", observation(tmp_path, 9, n_background=100))
    assert "too few for a background model" in result.stderr
    assert 'required_irf=["aeff", "edisp", "psf"]' in result.stdout
    assert len(DataStore.from_dir(tmp_path).get_observations(required_irf=["aeff", "edisp", "psf"])) == 1


def test_each_observation_gets_the_responses_that_were_simulated_for_it(irf, wobble, tmp_path):
    sims = [simulation(tmp_path, i, n_thrown=5000, shape={"like_obs_id": i, "simulator": "toy"}) for i in (101, 102)]
    assert modelana("irf", *sims, "--out", tmp_path).exit_code == 0
    export(tmp_path, tmp_path / "irf.fits.gz", *wobble[:3], "--irf", irf)
    headers = [fits.getheader(tmp_path / f"obs_000{i}.fits.gz", "AEFF") for i in (100, 101, 102)]
    found = [(header.get("LIKE_OBS"), header["SIMULATR"]) for header in headers]
    assert found == [(None, "not stated"), (101, "toy"), (102, "toy")]
    assert list(fits.getdata(tmp_path / "obs-index.fits.gz")["SIMULATR"]) == ["not stated", "toy", "toy"]


def test_what_our_simulator_assumed_reaches_the_store(wobble, tmp_path):
    shape = {"like_obs_id": 100, "simulator": "modelana 0", "source_offset": 0.5}
    sim = simulation(tmp_path, 100, n_thrown=5000, shape=shape, notes=("the trigger was estimated",))
    assert "as in observation 100" in modelana("irf", sim, "--out", tmp_path).stdout
    export(tmp_path, tmp_path / "irf.fits.gz", wobble[0])
    provenance = fits.getdata(tmp_path / "obs_000100.fits.gz", "PROVENANCE").tobytes()
    assert b"in the simulation, the trigger was estimated" in provenance


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("η Carinæ", "eta Carinae"),
        ("Λ Ori’s Café", "Lambda Ori's Cafe"),
        ("PKS 2155−304 ø 蟹", "PKS 2155-304 o \\u87f9"),
    ],
)
def test_names_are_spelt_in_ascii(name, spelt):
    assert fits_text(name) == spelt


def test_another_calibration_is_refused_and_an_unknown_one_draws_a_warning(irf, wobble, tmp_path):
    other, old = (observation(tmp_path, i, n_background=0, calibration_id=name) for i, name in ((1, "b"), (2, "")))
    for runs in ([other], [wobble[0], other]):
        assert "rests on another calibration" in export(tmp_path / "dl3", irf, *runs, code=1).stderr
    assert not (tmp_path / "dl3").exists()
    assert f"{old}: does not say which calibration" in export(tmp_path / "dl3", irf, old).stderr
    sims = [simulation(tmp_path, i, n_thrown=500, calibration_id=name) for i, name in ((3, "a"), (4, "b"))]
    assert "rests on another calibration" in modelana("irf", *sims, "--out", tmp_path).stderr
