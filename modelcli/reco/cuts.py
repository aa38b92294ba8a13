"""The gamma-ray cuts (paper, sections 4.2 and 4.5). They read reconstructed columns only, and NaN fails each one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from modelcli.config.schema import Curve, Cuts
from modelcli.status import Status

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Selection:
    """Masks with one value for each event."""

    well_imaged: np.ndarray  # has a good fit and passes the shape cuts
    selected: np.ndarray  # passes every cut but θ²
    hadron_like: np.ndarray  # well imaged, but fails ShowerGoodness or gammaness
    flow: dict[str, int]  # the events left after each cut, in order


def apply_cuts(cuts: Cuts, columns: Columns, n_images: np.ndarray) -> Selection:
    """Apply every cut but θ². The `tel_*` columns are flat, with `n_images[i]` values for event i."""
    kept = columns["status"] == Status.GOOD
    flow = {"all events": len(kept), "good fit": int(kept.sum())}
    for name, passes in _shape_cuts(cuts, columns, n_images):
        kept = kept & passes
        flow[name] = int(kept.sum())
    well_imaged = kept
    gamma_like = np.ones_like(kept)
    for name, column, passes in _event_cuts(cuts, columns):
        kept = kept & passes
        flow[name] = int(kept.sum())
        if column in ("shower_goodness", "gammaness"):
            gamma_like &= passes
    return Selection(well_imaged, kept, well_imaged & ~gamma_like, flow)


def _shape_cuts(cuts: Cuts, columns: Columns, n_images: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Enough images must pass both cuts; without `min_telescopes`, one is enough."""
    needed = cuts.min_telescopes or 1
    event = np.repeat(np.arange(len(n_images)), n_images)
    good = np.ones(len(event), bool)

    def enough() -> np.ndarray:
        return np.bincount(event[good], minlength=len(n_images)) >= needed

    if cuts.min_amplitude is not None:
        good &= columns["tel_amplitude"] >= cuts.min_amplitude
        yield f"amplitude >= {cuts.min_amplitude:g} p.e. in {needed} images", enough()
    if cuts.max_nominal_distance is not None:
        good &= columns["tel_nominal_distance"] <= cuts.max_nominal_distance
        yield f"nominal distance <= {cuts.max_nominal_distance:g} deg in {needed} images", enough()
    if cuts.min_telescopes is not None and cuts.min_amplitude is None and cuts.max_nominal_distance is None:
        yield f"{needed} images", enough()


def _event_cuts(cuts: Cuts, columns: Columns) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each cut's name, its column and who passes it."""
    for column, sign, limit in (
        ("null_goodness", ">=", cuts.min_null_goodness),
        ("background_goodness", "<=", cuts.max_background_goodness),
        ("shower_goodness", "<=", cuts.max_shower_goodness),
        ("gammaness", ">=", cuts.min_gammaness),
        ("first_depth", ">=", cuts.min_first_depth),
        ("first_depth", "<=", cuts.max_first_depth),
        ("direction_error", "<=", cuts.max_direction_error),
        ("log_energy_error", "<=", cuts.max_log_energy_error),
    ):
        if limit is None:
            continue
        bound = _at_energy(limit, columns["energy"]) if isinstance(limit, tuple) else limit
        shown = "a curve in energy" if isinstance(limit, tuple) else f"{limit:g}"
        passes = columns[column] >= bound if sign == ">=" else columns[column] <= bound
        yield f"{column} {sign} {shown}", column, passes


def _at_energy(curve: Curve, energy: np.ndarray) -> np.ndarray:
    nodes, values = np.transpose(curve)
    return np.interp(np.log(np.clip(energy, nodes[0], nodes[-1])), np.log(nodes), values)
