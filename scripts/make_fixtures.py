"""Write one small file of each format into tests/fixtures/v<format version>, from simulated events.

    python scripts/make_fixtures.py WORK_DIR

Run it when a format is added or the version goes up. No file is replaced: each proves that what a release wrote is
still read.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.inputs import EXAMPLE, repeated_run

from modelcli.io.header import FORMAT_VERSION

FIXTURES = Path(__file__).resolve().parents[1] / "tests" / "fixtures" / f"v{FORMAT_VERSION}"
N_EVENTS = 40
SMALL_BANK = """\
work: work
templates:
  zenith: {min: 0, max: 30, count: 2}
  energy: {min: 1, max: 10, count: 2}
  depth: {min: 0, max: 2, count: 3}
  impact: {min: 50, max: 150, count: 2}
  photons: 100000
"""


def modelana(*words: str | Path) -> bytes:
    return subprocess.check_output([sys.executable, "-m", "modelcli", *words])


def main(work: Path) -> None:
    Path("small-bank.yaml").write_text(SMALL_BANK)
    for stage in ("gen-templates", "calib-likelihood", "calib-goodness"):
        modelana(stage, "--config", "small-bank.yaml")
    modelana("config", "commented.yaml")

    run = repeated_run(FIXTURES.parent / "v1" / "example.root", Path("example.root"), N_EVENTS, run_id=40001)
    whole_run = Path(shutil.copy(EXAMPLE, "."))
    modelana("calib-optics", whole_run, "--out", "optics")
    whole_run.unlink()
    gammas = shutil.copy(EXAMPLE.parent / "simulation" / "gamma.root", tempfile.mkdtemp(dir="."))
    for source, out in ((run, Path()), (Path(gammas), Path(gammas).parent)):
        modelana("reconstruct", source, "--work", work, "--out", out)
        modelana("select", out / f"{source.stem}.reco.root", "--out", out)
    modelana("irf", out / "gamma.selected.root", "--out", ".")
    modelana("compare", "example.selected.root", "--simulation", out / "gamma.selected.root", "--out", ".")
    shutil.rmtree(out)
    modelana("export", "example.selected.root", "--irf", "irf.fits.gz", "--out", ".")
    modelana("flux", ".", "--out", ".")
    modelana("report", "example.selected.root", "--flux", ".", "--out", ".")
    Path("excess.json").write_bytes(modelana("excess", "example.selected.root", "--json"))

    for path in Path().rglob("*.*"):
        if not (FIXTURES / path).exists():
            (FIXTURES / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, FIXTURES / path)


if __name__ == "__main__":
    prepared = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(prepared)
