"""Simulated events under a brighter sky than they were simulated with.

Simulations mostly come with one night sky. Copies with more of it show a calibration how its variables move with
the noise, so that a cut keeps the same share of gamma rays on any night.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from modelcli.instrument.description import Instrument
from modelcli.instrument.matching import match_types
from modelcli.training.dark_pixels import simulate_pedestals
from modelcli.training.samples import Sample

ADDED_RATES = np.array([80.0, 250.0])  # MHz


def under_brighter_skies(instrument: Instrument, samples: Sequence[Sample]) -> list[Sample]:
    """One copy of each sample, under each of ADDED_RATES in turn."""
    rng, skies, copies = np.random.default_rng(0), [simulate_pedestals(t, ADDED_RATES) for t in instrument.types], []
    for number, sample in enumerate(samples):
        level, header, batch = number % len(ADDED_RATES), sample.header, sample.batch
        gates = [skies[kind][level].astype(np.float32) for kind in match_types(instrument, header.array)]
        added = [rng.choice(gates[t], header.array.telescopes[t].n_pixels) for t in batch.telescope]
        pedestals = tuple(
            tuple(
                dataclasses.replace(p, sigma_p=np.hypot(p.sigma_p, sky.std()), nsb=p.nsb + ADDED_RATES[level])
                for p in own
            )
            for own, sky in zip(header.pedestals, gates, strict=True)
        )
        # A saturated charge stays one. Offsets are far smaller than this margin.
        limits = np.array([0.98 * t.saturation for t in header.array.telescopes], np.float32)
        below = batch.charge < np.repeat(limits[batch.telescope], [len(image) for image in added])
        batch = dataclasses.replace(batch, charge=batch.charge + below * np.concatenate(added or [np.zeros(0)]))
        copies.append(sample._replace(header=dataclasses.replace(header, pedestals=pedestals), batch=batch))
    return copies
