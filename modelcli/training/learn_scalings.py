"""How a variable of gamma rays depends on their conditions, so that one cut serves them all."""

from collections.abc import Sequence

import numpy as np

from modelcli.reco.goodness import Scaling
from modelcli.reco.model import Tables, as_tables, from_tables
from modelcli.training.fitted import MIN_EVENTS, Fitted, gather
from modelcli.training.regression import refit_scaling

N_QUANTILES = 200


def learn_scaling(
    name: str, gammas: Sequence[Fitted], conditions: np.ndarray, values: np.ndarray, quantile: float, before: Tables
) -> Tables:
    """The tables `name`_*, from a row for each of the `gammas` that is used. `before` is what is known already."""
    scaling = refit_scaling(conditions, values, quantile, from_tables(Scaling, name, before))
    # Supplements tell how the pointing matters. On what varies within the full simulation, that has the last word.
    full = ~gather(gammas, lambda p: np.full(len(p.used), p.showers.images.is_supplement))
    if MIN_EVENTS <= full.sum() < len(full):
        scaling = refit_scaling(conditions[full], values[full], quantile, scaling)
    return as_tables(name, scaling)


def learn_ranks(
    name: str, gammas: Sequence[Fitted], conditions: np.ndarray, values: np.ndarray, quantile: float, before: Tables
) -> Tables:
    """As `learn_scaling`, with the quantiles of the scaled values."""
    tables = learn_scaling(name, gammas, conditions, values, quantile, before)
    scaling = from_tables(Scaling, name, tables)
    assert scaling is not None
    scaled = scaling.apply(values, conditions)
    plain = gather(gammas, lambda p: np.full(len(p.used), not (p.is_copy or p.showers.images.is_supplement)))
    return tables | {f"{name}_quantiles": np.quantile(scaled[plain], (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES)}
