"""Made-up surveys, whose mirrors, air and threshold are known."""

import numpy as np

from modelcli.optics.mirrors import UNMODELLED_BROADENING
from modelcli.optics.survey import RING, SIZE_EDGES, SLICE, Survey

START, WIDEST = 1.7e9, 1.2
RATE_AT_100, INDEX = 500.0, 1.4  # Hz of cosmic rays above 100 p.e. at the zenith, and their integral index


def spectrum(rate_above, seconds, rng):
    """A histogram over the survey's bins, from the rate above each edge."""
    return rng.poisson(-np.diff(rate_above) * seconds)


def survey(
    obs_id, mirror=1.0, air=1.0, zenith=20.0, threshold=35.0, n_rings=60, seconds=100.0, index=INDEX, tel_id=1, **more
):
    """Five slices. `air` may be a list, with a value for each. Runs follow each other by half an hour."""
    rng = np.random.default_rng([obs_id, tel_id])
    start = START + more.get("day", 0) * 86_400 + 1800 * obs_id
    cos_zenith = np.cos(np.radians(zenith))
    slices = np.zeros(5, SLICE)
    for number, (row, own_air) in enumerate(zip(slices, np.broadcast_to(air, 5), strict=True)):
        row["start"], row["stop"] = start + seconds / 5 * np.array([number, number + 1])
        sizes = np.maximum(SIZE_EDGES, threshold) / (100 * mirror * own_air)
        row["cosmic_rays"] = spectrum(RATE_AT_100 * cos_zenith**0.7 * sizes**-index, seconds / 5, rng)
        row["triggers"] = 2 * row["cosmic_rays"]
    same = {"obs_id": obs_id, "tel_id": tel_id, "live_time": seconds / 5, "cos_zenith": cos_zenith, "sigma_p": 1.4}
    stated = {"stated_efficiency": 1.0, "stated_psf": 0.025, "stated_threshold": 35.0, "gain": 1.0, "patch_pixels": 19}
    for name, value in (same | stated | {"widest_angle": WIDEST, "dead_share": more.get("dead", 0.0)}).items():
        slices[name] = value

    rings = np.zeros(n_rings, RING)
    rings["obs_id"], rings["tel_id"], rings["converged"], rings["angle"] = obs_id, tel_id, True, WIDEST
    rings["impact"], rings["contained"], rings["log_mirror_error"] = 0.5, 1.0, 0.03
    rings["log_mirror"] = np.log(mirror) + rng.normal(0, 0.03, n_rings)
    rings["broadening"] = rng.normal(UNMODELLED_BROADENING, 2e-4, n_rings)
    return Survey(slices, rings)
