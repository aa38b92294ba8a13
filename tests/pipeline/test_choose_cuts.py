import numpy as np
import pytest

from modelcli.analysis.irf.cut_choice import Chooser, Goal
from modelcli.config.load import load_config
from modelcli.reco.cuts import at_energy
from tests import synthetic
from tests.synthetic import modelana, simulation


def scored(events):
    """Gammaness is even on (0, 1) for gamma rays. Of protons, a share (1 - g)³ lies above g."""
    draws = np.random.default_rng(1).random(len(events["energy"]))
    events["gammaness"] = draws if events["true_particle"][0] == 22 else 1 - draws ** (1 / 3)
    if events["true_particle"][0] == 22:
        events["true_shower"] = np.arange(len(draws)) // 2
    events["shower_goodness"].fill(0)


@pytest.fixture(scope="module")
def recos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sims")
    simulation(folder, 1, n_thrown=40_000, edit=scored)
    simulation(folder, 2, 2212, 40_000, offset=0.0, viewcone=2.0, edit=scored)
    return folder / "1.reco.root", folder / "2.reco.root"


def test_a_wanted_efficiency(recos, tmp_path):
    result = modelana("choose-cuts", recos[0], "--efficiency", 0.7, "--theta-efficiency", 0.9, "--out", tmp_path)
    cuts = load_config(tmp_path / "cuts.yaml").cuts
    energies = np.array([0.15, 0.3, 1])
    assert at_energy(cuts.min_gammaness, energies) == pytest.approx(0.3, abs=0.04)
    assert at_energy(cuts.max_theta2, energies) == pytest.approx(-2 * synthetic.PSF**2 * np.log(0.1), rel=0.12)
    assert cuts.min_amplitude == 60
    assert float(result.stdout.splitlines()[-2].split()[1]) == pytest.approx(0.63, abs=0.02)


@pytest.mark.parametrize("gammaness", [[np.nan], [0.5], [np.nan, 0.5]])
def test_a_missing_classifier_is_named_as_the_cause(gammaness, tmp_path):
    def unscored(events):
        events["gammaness"][:] = np.resize(gammaness, len(events["gammaness"]))

    simulation(tmp_path, 1, n_thrown=4000, edit=unscored)
    result = modelana("choose-cuts", tmp_path / "1.reco.root", "--efficiency", 0.7, "--out", tmp_path)
    assert result.exit_code == 1
    assert "the calibration has no classifier" in result.stderr


def test_the_best_sensitivity_beats_a_fixed_efficiency(recos, tmp_path):
    def merit(*options):
        result = modelana("choose-cuts", *recos, *options, "--out", tmp_path)
        return [float(cell) for cell in result.stdout.splitlines()[-2].split()[1:6]]

    _, signal, background, _, fixed = merit("--efficiency", 0.7)
    crab = 60 * synthetic.AREA * 2.83e-7 * 0.1**-1.62 / 1.62
    protons = 60 * synthetic.AREA * 0.098 * 0.1**-1.62 / 1.62 * np.pi * np.radians(1.51 * synthetic.PSF) ** 2
    assert (signal, background) == pytest.approx((crab * 0.7 * 0.68, protons * 0.7**3), rel=0.1)
    assert merit()[-1] > 1.3 * fixed


def test_a_useless_score_gains_nothing_on_held_out_showers():
    """Each shower is thrown 30 times with one score, so a split by event would find cuts that seem to work."""
    rng = np.random.default_rng(0)

    def events(n_showers, rate):
        shower = np.repeat(np.arange(n_showers), 30)
        ones = np.ones(len(shower))
        columns = {"energy": ones, "direction_error": ones, "rate": rate * ones / len(shower), "true_shower": shower}
        return columns | {"gammaness": rng.random(n_showers)[shower], "theta2": 0.01 * ones}

    chooser = Chooser(Goal(), seconds=100, widest_theta2=1)
    merits = [chooser.choose(events(200, 1), events(10, 100))[1][-1] for _ in range(12)]
    kept = np.mean([np.nan_to_num(merit.background) / (60 * 100 * np.pi * 0.01) for merit in merits])
    assert kept > 0.95 * np.mean([merit.efficiency for merit in merits])


def test_refusals(recos, tmp_path):
    (tmp_path / "mine.yaml").write_text("cuts: {min_amplitude: 80}")
    for arguments, cause in (
        ([recos[0]], "ask for an --efficiency"),
        ([recos[1]], "give simulated gamma rays too"),
        ([*recos, "--output", tmp_path / "mine.yaml"], "is not from choose-cuts"),
    ):
        result = modelana("choose-cuts", *arguments, "--out", tmp_path)
        assert (result.exit_code, cause in result.stderr) == (1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.yaml"]
