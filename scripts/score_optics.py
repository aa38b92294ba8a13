"""Score `calib-optics`, `run` and `compare` on simulated nights of LST-1 with worn mirrors, haze, blur or the moon.

    python scripts/score_optics.py [NIGHT...] [--no-flux] [--work DIR]

Each night is told nothing but its target. Only the hazy one is also given the clean night, as its reference for clear
air. The last rows force a wrong calibration on a night, to show how far the flux moves and whether `compare` sees it.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from north_runs import night
from score_run import REPOSITORY, flux_ratio

import modelana

# The options of the reference's make_night.py, beside 2,000 showers.
NIGHTS = {
    "clean": "--run 1",
    "worn": "--run 2 --mirror 0.6",
    "blurred": "--run 3 --mirror 0.8 --blur 0.03",
    "moon": "--run 4 --nsb 4 --threshold 65",
    "hazy": "--run 5 --haze 0.84",
    "reduced": "--run 6 --mirror 0.85 --reduced",
}
# A night, and the optical efficiency that is forced on it. That also leaves its PSF as described.
FORCED = {
    "yield-high": ("clean", 0.95 * 1.25),
    "yield-low": ("clean", 0.95 * 0.75),
    "psf-ignored": ("blurred", 0.8),
    "haze-ignored": ("hazy", None),  # for want of a reference
}


def night_of(name: str, reference: Path) -> Path:
    return night(reference, "--showers", "2000", *NIGHTS[name].split())


def score_optics(names: list[str], reference: Path, out: Path) -> None:
    """All nights as one data set."""
    folders = [night_of(name, reference) for name in names]
    found = modelana.calib_optics(None, folders, modelana.BatchOptions(jobs=2), out=out / "optics").optics
    print("night     mirror (true)  transmission  blur, deg  threshold, p.e.  rings")
    for name, folder in zip(names, folders, strict=True):
        path = next(folder.glob("truth*.json"))
        [row] = found[found["obs_id"] == int(path.stem.removeprefix("truth"))]
        mirrors = f"{row['mirror']:.3f} ({json.loads(path.read_text())['mirror']:.2f})"
        air = f"{row['transmission']:.3f} ± {row['transmission_error']:.3f}"
        print(f"{name:9} {mirrors:13} {air:14} {row['blur'].value:9.3f}  {row['threshold']:15.1f}  {row['n_rings']:5}")


def score_chain(name: str, folder: Path, out: Path, **options: Any) -> None:
    truth = json.loads(next(folder.glob("truth*.json")).read_text())
    made = modelana.run(folder, out / name, (truth["ra"], truth["dec"]), **options)
    ratio, error, index = flux_ratio(made, truth)
    [verdict] = [line for line in made.lines if line.startswith("Data against simulation")]
    print(f"{name:12} flux over the truth {ratio:.3f} ± {error:.3f}, index {index:.2f}. {verdict}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NIGHT", help=f"of {', '.join([*NIGHTS, *FORCED])}; by default all")
    parser.add_argument("--no-flux", action="store_true", help="score calib-optics alone")
    parser.add_argument("--work", type=Path, help="instead of the config's own")
    parser.add_argument("--out", type=Path, default=REPOSITORY / "out" / "score" / "optics")
    parser.add_argument("--reference", type=Path, default=REPOSITORY.parent / "shared" / "reference")
    arguments = parser.parse_args()
    names, reference, out = arguments.names or [*NIGHTS, *FORCED], arguments.reference, arguments.out
    score_optics([name for name in NIGHTS if name in names or name == "clean"], reference, out)
    for name in [] if arguments.no_flux else names:
        options: dict[str, Any] = {"work": arguments.work}
        if name == "hazy":
            clean = modelana.calib_optics(None, night_of("clean", reference), out=out / "clear")
            options["reference"] = clean.folder / "clear_air.csv"
        own, options["optical_efficiency"] = FORCED.get(name, (name, None))
        score_chain(name, night_of(own, reference), out, **options)


if __name__ == "__main__":
    main()
