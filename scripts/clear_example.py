"""Remove from a folder what a plain `make` wrote there for the example runs, and nothing else.

python scripts/clear_example.py OUT_DIR
"""

import contextlib
import shutil
import sys
from pathlib import Path

MARKER = ".example"  # the Makefile leaves it
EXAMPLE_RUNS = "run4000[1-4]"
RESULTS = ("irf.fits.gz", "irf.png", "report.html", "summary.txt")


def clear(out: Path) -> None:
    for folder in {path.parent for path in out.glob(f"*/{EXAMPLE_RUNS}.selected.root")}:
        if list(folder.glob("dl3/obs_*4000[1-4].fits.gz")):
            for store in ("dl3", "flux"):
                shutil.rmtree(folder / store, ignore_errors=True)
        _remove(folder / "sims", "gamma.selected.root")
        _remove(folder, f"{EXAMPLE_RUNS}.selected.root", *RESULTS)
    _remove(out / "sims", "gamma.reco.root")
    _remove(out, f"{EXAMPLE_RUNS}.reco.root")


def _remove(folder: Path, *patterns: str) -> None:
    """These files, the Makefile's notes of them, and the folder if that leaves it empty."""
    for pattern in (*patterns, MARKER, ".outputs", ".inputs"):
        for path in folder.glob(pattern):
            path.unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    if (Path(sys.argv[1]) / MARKER).exists():
        clear(Path(sys.argv[1]))
        print(f"make: removed the example's results from {sys.argv[1]}")
