"""Bright images have so little noise that the classifier sees any grain that the simulation adds."""

import numpy as np

import modelana


def test_gamma_rays_of_many_tev_look_like_corsikas_to_the_classifier(lst_work, tmp_path):
    """Of CORSIKA's well measured ones from 4 to 20 TeV in gamma_train, 94% pass the cut, and their median is 0.39."""
    config = modelana.load_config(lst_work, out=tmp_path)
    run = modelana.simulate(config, 400, viewcone=2.5, energy_min=8, energy_max=9, core_radius=400, reuse=30)
    events = modelana.read_table(modelana.reconstruct(config, run))
    gammaness = np.asarray(events["gammaness"][events["log_energy_error"] < 0.3])
    assert len(gammaness) > 150
    assert np.mean(gammaness > 0.05) > 0.85
    assert np.median(gammaness) > 0.25
