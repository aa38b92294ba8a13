"""The shower model, and the default bank, against CORSIKA's mean images.

The coefficients were fitted to these same images, so this guards the fit and says nothing of other showers.
"""

import numpy as np
import pytest

from modelcli.shower.coefficients import load_coefficients
from modelcli.templates.bank import zenith_pairs
from scripts import refit_shower_model as refit
from tests import drawn, naive

REACH = 300.0  # m
# Where the model misses by more than 5%, and by more than the error of CORSIKA's amplitude: impacts, and the limit.
EXCEPTIONS = {
    ("10TeV_z0_t1", "centroid"): ((20,), 0.06),
    ("10TeV_z0_t1", "in_gate"): ((300,), 0.075),
    ("1TeV_z0_t1", "centroid"): ((20,), 0.07),
    ("1TeV_z46_t1", "amplitude"): ((21, 150, 300), 0.095),
    ("1TeV_z46_t1", "length"): ((21, 150), 0.08),
}


@pytest.fixture(scope="module")
def cases(reference):
    return refit.read_cases(reference / "mean_images.h5")


def misses(cases, coefficients, **options):
    """The figures that are out of their limits."""
    found = []
    for case, table in zip(cases, refit.ratios(cases, load_coefficients(coefficients), **options), strict=True):
        for quantity, ratios in zip(refit.QUANTITIES, table, strict=True):
            impacts, wider = EXCEPTIONS.get((case.name, quantity), ((), 0))
            usual = np.maximum(0.05, case.amplitude_error * (quantity == "amplitude"))
            limit = np.where(np.isin(case.impact.round(), impacts), wider, usual)
            out = (case.impact < REACH + 1) & ~(np.abs(ratios - 1) <= limit)
            found += [(case.name, quantity, *pair) for pair in zip(case.impact[out], ratios[out], strict=True)]
    return found


def test_the_refitted_model_agrees_within_five_percent_but_for_the_exceptions(cases):
    assert len(cases) == 5
    assert misses(cases, "refitted") == []


def test_the_printed_model_does_not(cases):
    assert len(misses(cases, "printed", particles=1 << 15)) > 50


def test_the_default_bank_holds_the_gated_light_between_its_nodes(cases, work):
    bank, ratios = drawn.learned_model(work).banks[0], []
    along, across = np.meshgrid(refit.ALONG, refit.ACROSS, indexing="ij")
    for case in cases:
        zenith = float(case.name.split("_")[1].removeprefix("z"))
        cos, (pair,) = np.cos(np.radians(zenith)), zenith_pairs(bank.grid, np.array([zenith]))
        for impact, image, in_gate in zip(case.impact, case.images, case.in_gate, strict=True):
            template = naive.template(bank, pair, cos, np.log(case.energy), case.depth, impact * cos)
            density = (
                np.exp(naive.log_mu(template, impact * cos, along, across, bank.grid.along_last))
                / refit.TELESCOPE.pixel_area
            )
            ratios += [2 * 0.02**2 * density.sum() / (image.sum() * in_gate)] * int(impact < REACH + 1)
    # Interpolating ln μ loses a few percent, which the calibrated throughput makes up.
    assert np.mean(ratios) == pytest.approx(1, abs=0.035)
    assert np.std(ratios) < 0.045
    np.testing.assert_allclose(ratios, 1, atol=0.15)
