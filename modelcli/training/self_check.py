"""The last step of a calibration: how well it does on the showers that were held out."""

import logging
from collections.abc import Sequence

import numpy as np

from modelcli.reco.fit.workspace import LOG_ENERGY
from modelcli.reco.model import Tables
from modelcli.training.fitted import Fitted, gather
from modelcli.training.samples import is_held_out
from modelcli.training.shower_statistics import half_width, median_by_shower

log = logging.getLogger(__name__)

_LEAST_SHOWERS = 5
_DOUBTFUL_BIAS = np.log(1.15)
_BY_CHANCE = 3.0  # standard errors


def self_check(gammas: Sequence[Fitted]) -> Tables:
    """Log the figures, and give them as tables. They are before any cut against hadrons or on the errors."""
    parts = [part._replace(used=part.used & is_held_out(part.shower_id)) for part in gammas if not part.is_copy]
    shower = gather(parts, lambda part: part.shower_id) if parts else np.zeros(0)
    if (n_showers := len(np.unique(shower))) < _LEAST_SHOWERS:
        log.warning("only %d held-out showers were fitted, too few to check the calibration; give more", n_showers)
        return {}
    truth = gather(parts, lambda part: part.truth)
    miss = gather(parts, lambda part: part.showers.parameters) - truth
    # Near the threshold, only showers that came out bright trigger.
    middle = float(np.median(truth[:, LOG_ENERGY]))
    upper = truth[:, LOG_ENERGY] >= middle - 1e-6
    bias = median_by_shower(miss[upper, LOG_ENERGY], shower[upper])
    resolution = half_width(np.expm1(miss[upper, LOG_ENERGY]))
    r68 = float(np.quantile(np.hypot(*miss[upper, :2].T), 0.68))
    log.info(
        "check on %d held-out showers, above %.2g TeV and before the cuts: energy bias %+.1f ± %.1f%%, "
        "energy resolution %.0f%%, r68 %.3f deg",
        *(len(np.unique(shower[upper])), np.exp(middle), 100 * np.expm1(bias.value), 100 * bias.error),
        *(100 * resolution, r68),
    )
    if abs(bias.value) > max(_DOUBTFUL_BIAS, _BY_CHANCE * bias.error) and bias.n_showers >= _LEAST_SHOWERS:
        log.warning(
            "the calibration misses the energies of held-out showers by %+.0f%%; do not trust its energies, and check "
            "that the simulated runs are of this instrument",
            100 * np.expm1(bias.value),
        )
    figures = {"bias": np.expm1(bias.value), "bias_error": bias.error, "energy_resolution": resolution, "r68": r68}
    return {f"check_{name}": np.array(value) for name, value in figures.items()}
