import dataclasses

import numpy as np
from modelcli.training.brighter_sky import under_brighter_skies

from modelcli.instrument.assemble import load_instrument
from modelcli.training.samples import Sample
from tests import drawn


def brighter(charge):
    header, batch = drawn.simulated()
    batch = drawn.part_of(batch, 0, 40)
    batch = dataclasses.replace(batch, charge=np.full_like(batch.charge, charge))
    sample = Sample(header, batch, np.zeros((40, 6)), np.ones(40, bool), np.arange(40))
    return header, under_brighter_skies(load_instrument("hess1"), [sample])[0]


def test_the_pedestals_widen_by_the_noise_that_was_added():
    header, copy = brighter(0.0)
    before, after = header.pedestals[0][0], copy.header.pedestals[0][0]
    np.testing.assert_allclose(after.nsb - before.nsb, 80)
    np.testing.assert_allclose(after.sigma_p**2 - before.sigma_p**2, copy.batch.charge.var(), rtol=0.03)
    assert abs(copy.batch.charge.mean()) < 0.02


def test_a_saturated_charge_stays_at_the_limit():
    assert (brighter(2000.0)[1].batch.charge == 2000).all()
