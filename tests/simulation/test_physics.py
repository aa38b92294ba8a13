"""The cross sections against the Particle Data Group's figures, and whole showers against CORSIKA's."""

import h5py
import numpy as np
import pytest
from scipy.integrate import quad

from modelcli.simulation import interactions as physics
from scripts import check_mean_images as check

MASS = physics.ELECTRON_MASS


def test_a_radiation_length_means_what_it_should():
    radiated = quad(lambda share: physics.bremsstrahlung(1e6, share), 0, 1)[0]
    pairs = quad(lambda share: physics.pair_production(1e6, share), 0, 1)[0]
    assert radiated == pytest.approx(1, rel=0.02)
    assert pairs == pytest.approx(7 / 9, rel=0.01)


def test_compton_scattering_is_klein_and_nishinas():
    energy = 20.0
    k = energy / MASS
    log = np.log(1 + 2 * k)
    closed = (1 + k) / k**2 * (2 * (1 + k) / (1 + 2 * k) - log / k) + log / (2 * k) - (1 + 3 * k) / (1 + 2 * k) ** 2
    sampled = quad(lambda log_share: physics.compton(energy, np.exp(log_share)), -log, 0)[0] / k
    assert sampled == pytest.approx(closed, rel=1e-4)


def test_ionisation_takes_the_critical_energy_in_a_radiation_length():
    critical = 87.9  # MeV for electrons in air (Rossi's definition)
    kinetic = critical - MASS
    hard = quad(lambda t: physics.KNOCK_ON * physics.knock_on(t / kinetic, -1.0) / t, physics.SOFT, kinetic / 2)[0]
    collided = physics.ionisation(critical, 1.205e-3) + hard
    assert collided == pytest.approx(critical, rel=0.02)


@pytest.mark.parametrize("energy", [21.0, 100.0, 1e4, 1e8])  # MeV, from the Cherenkov threshold at sea level
def test_the_rejections_bounds_hold(energy):
    shares = np.linspace(0.001, 0.999, 300)
    assert max(physics.bremsstrahlung(energy, share) for share in shares) <= physics.MAX_BREMSSTRAHLUNG
    assert max(physics.pair_production(energy, share) for share in shares) <= physics.MAX_PAIR
    assert max(physics.knock_on(share, q) for share in shares for q in (-1.0, 1.0)) <= physics.MAX_KNOCK_ON
    assert physics.annihilation(energy) <= physics.MAX_ANNIHILATION


def test_mean_images_are_corsikas(reference):
    with h5py.File(reference / "mean_images.h5") as file:
        group = file["0.1TeV_z0_t1"]
        theirs = check.summary(check.Images(*(group[key][:] for key in check.Images._fields)))
        ours = check.summary(check.simulate(0.1, 0.0, group.attrs["first_depth"], group["impact"][:], 300))
    for name in ("amplitude", "centroid", "length", "width", "in_gate"):
        np.testing.assert_allclose(ours[name][2:], theirs[name][2:], rtol=0.08, err_msg=name)
