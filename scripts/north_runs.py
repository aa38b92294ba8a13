"""The reference's simulated CTAO-North runs as DL1 files, which are made once and kept outside the repository."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py

from modelcli.cache import cache_folder


def north_run(reference: Path, name: str, mono: bool, *options: str) -> Path:
    """`options` are those of the reference's make_dl1.py, such as `--showers 100`. Its truth is at `truth_of` the run.

    MODELANA_NORTH_RUNS names the folder; a whole run takes minutes to make, and up to 700 MB.
    """
    folder = _cache()
    stem = ".".join([name, *["mono"] * mono, *(word.strip("-") for word in options)])
    if not (run := folder / f"{stem}.dl1.h5").exists():
        draft = folder / f"draft.{os.getpid()}.dl1.h5"
        files = reference / "north" / "make_dl1.py", reference / "north" / f"{name}.pe.h5", draft
        maker = [sys.executable, *map(str, files)]
        subprocess.run([*maker, *["--mono"] * mono, *options], check=True, stdout=subprocess.DEVNULL)
        truth_of(draft).rename(truth_of(run))
        draft.rename(run)
    return run


def truth_of(run: Path) -> Path:
    return run.with_name(run.name.removesuffix(".dl1.h5") + ".truth.root")


def without_truth(run: Path, folder: Path) -> Path:
    """A copy that passes for an observation."""
    if not (target := folder / run.name).exists():
        folder.mkdir(parents=True, exist_ok=True)
        with h5py.File(draft := shutil.copy(run, folder / "draft"), "a") as file:
            del file["simulation"], file["configuration/simulation"]
        Path(draft).rename(target)
    return target


def night(reference: Path, *options: str) -> Path:
    """A folder with the sub-runs of one simulated LST-1 run. `options` are those of the reference's make_night.py."""
    folder = _cache() / ".".join(["night", *(Path(word).name.strip("-") for word in options)])
    if not folder.exists():
        draft = folder.with_name(f"draft.{os.getpid()}")
        maker = [sys.executable, str(reference / "north" / "make_night.py"), str(draft)]
        subprocess.run([*maker, *options], check=True, stdout=subprocess.DEVNULL)
        draft.rename(folder)
    return folder


def _cache() -> Path:
    return Path(os.environ.get("MODELANA_NORTH_RUNS") or cache_folder("modelana-north-runs"))
