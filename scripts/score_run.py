"""Score `modelana run` with its defaults on the reference's simulated night of LST-1, told nothing but the target.

    python scripts/score_run.py [--seeds 5] [--work DIR] [-- OPTIONS OF make_night.py]

It gives the flux from 0.1 to 10 TeV over the true one, and how far the effective area scatters between seeds.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from north_runs import night

import modelana

REPOSITORY = Path(__file__).resolve().parents[1]
ENERGIES = 0.1 * u.TeV, 10 * u.TeV


def flux_ratio(made: Any, truth: dict[str, Any]) -> tuple[float, float, float]:
    """Of what `modelana.run` made: the flux over the true one, its error, and the index."""
    [found] = modelana.flux(modelana.load_config(out=made.folder / "scored"), made.dl3, *ENERGIES).spectra
    ratio, error = (
        found[name].to_value("cm-2 s-1") / truth["flux_0.1_to_10_TeV_cm2_s"] for name in ("flux", "flux_err")
    )
    return float(ratio), float(error), float(found["index"])


def flux_over_truth(folder: Path, out: Path, work: Path | None, seed: int) -> float:
    truth = json.loads(next(folder.glob("truth*.json")).read_text())
    ratio, error, index = flux_ratio(
        modelana.run(folder, out, (truth["ra"], truth["dec"]), work=work, seed=seed), truth
    )
    print(f"seed {seed}: flux over the truth {ratio:.3f} ± {error:.3f}, index {index:.2f}", flush=True)
    return ratio


def show_scatter(irfs: list[Path]) -> None:
    """From the highest of their thresholds to 10 TeV."""
    tables = [fits.getdata(path, "AEFF", header=True) for path in irfs]
    areas, errors = (np.array([table[name][0].ravel() for table, _ in tables]) for name in ("EFFAREA", "EFFAREA_ERR"))
    low = tables[0][0]["ENERG_LO"][0]
    shown = (low > 0.999 * max(cards["LO_THRES"] for _, cards in tables)) & (low < 0.999 * ENERGIES[1].value)
    mean = areas[:, shown].mean(axis=0)
    scatter = areas[:, shown].std(axis=0, ddof=1) / mean
    stated = errors[:, shown].mean(axis=0) / mean
    furthest = np.abs(areas[:, shown] / mean - 1).max(axis=0)
    print("from TeV  area, 1000 m²  scatter  stated error  furthest seed")
    for row in zip(low[shown], mean / 1000, scatter, stated, furthest, strict=True):
        print("{:8.3f}  {:13.1f}  {:7.1%}  {:12.1%}  {:13.1%}".format(*row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("options", nargs="*", metavar="OPTION", help="of make_night.py")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--work", type=Path, help="instead of the config's own")
    parser.add_argument("--out", type=Path, default=REPOSITORY / "out" / "score" / "run")
    parser.add_argument("--reference", type=Path, default=REPOSITORY.parent / "shared" / "reference")
    arguments = parser.parse_args()
    folder = night(arguments.reference, *arguments.options)
    outs = [arguments.out / folder.name / f"seed{seed}" for seed in range(arguments.seeds)]
    ratios = [flux_over_truth(folder, out, arguments.work, seed) for seed, out in enumerate(outs)]
    if len(outs) > 1:
        print(f"mean {np.mean(ratios):.3f}, scatter {np.std(ratios, ddof=1):.3f}")
        show_scatter([out / "irf.fits.gz" for out in outs])


if __name__ == "__main__":
    main()
