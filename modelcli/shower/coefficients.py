"""The coefficients of the shower model: as printed by de Naurois & Rolland (2009), and refitted to CORSIKA."""

import json
from dataclasses import dataclass
from pathlib import Path

Numbers = tuple[float, ...]

# Made from CORSIKA's mean images by scripts/refit_shower_model.py.
REFITTED_FILE = Path(__file__).parents[1] / "data" / "refitted_shower_model.json"


NOT_PRINTED = ("magnetic", "magnetic_offset", "lag", "pile_up")


@dataclass(frozen=True)
class Coefficients:
    """The defaults are the printed values, each tuple in the order of its equation."""

    # eq. 3: b, and c = c₀ y + c₁
    age: Numbers = (2.66, 0.97, -1.32)
    # eq. 5
    count_a: Numbers = (1.058, 0.014, 0.016)
    count_b: Numbers = (2.55, 0.067)
    count_c: Numbers = (0.97, -1.43, 0.137, 0.0712, 0.0005)
    # eqs. 8 and 9
    angle_p0: Numbers = (0.506, 0.351, -0.147)
    angle_p1: Numbers = (144.0, 0.33, -0.11)
    angle_p2: Numbers = (0.887, 0.0507, -0.014)
    # eqs. 11 and 12, below and above 300 MeV
    spread_soft: Numbers = (1.55, 0.29, 2.5, 0.73)
    spread_hard: Numbers = (1.16, 0.50, 1.8, 0.57)
    # eqs. 13, 14 and 16
    mean_x: Numbers = (24.3, 0.63, 0.025, 0.2, 4.6, 0.11, 0.7, 0.47, 0.023)
    sigma_x: Numbers = (28.7, 0.085, 0.9, 0.6, 0.37, 3.9, 0.03, 0.8, 0.55, 0.028)
    sigma_y: Numbers = (2.65, 0.03, 0.51, 0.5, 0.2, 4.5, 0.2, 1.0, 0.675, 0.035)
    # eq. 18. The paper's table for X_r was never published, so X_r starts from the same shape.
    shape_x: Numbers = (2.5, 0.2, 1.4)
    shape_y: Numbers = (2.5, 0.2, 1.4)

    # The paper has none of the rest; these are where the refit starts.
    # The geomagnetic field's widening of angles: its strength, its power, and the energy (MeV) at which it sets in.
    magnetic: Numbers = (1.5, 2.0, 100.0)
    # The power of that widening that the lateral formulas see.
    magnetic_offset: Numbers = (0.5,)
    # A particle's lag behind the front is this many times the detour to its offset.
    lag: Numbers = (0.3,)
    # Light "piles up" at the lower of a rate (p.e./ns) and a share of its peak rate; the moment jitters (ns).
    pile_up: Numbers = (15.0, 0.8, 1.0)


def load_coefficients(name: str) -> Coefficients:
    """`refitted`, or `printed`: the paper's shower, with no geomagnetic field, behind the refitted gate."""
    stored = json.loads(REFITTED_FILE.read_text(encoding="utf-8"))["coefficients"]
    fitted = Coefficients(**{key: tuple(values) for key, values in stored.items()})
    printed = Coefficients(magnetic=(0.0, *fitted.magnetic[1:]), lag=fitted.lag, pile_up=fitted.pile_up)
    return printed if name == "printed" else fitted
