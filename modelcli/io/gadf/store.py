"""The folder of a DL3 data store: its files' names, what it holds, and what no longer belongs in it."""

import os
from collections.abc import Collection
from pathlib import Path

import numpy as np

from modelcli.io.gadf.fits_file import existing_header, open_fits
from modelcli.io.header import Header

HDU_INDEX, OBS_INDEX = "hdu-index.fits.gz", "obs-index.fits.gz"
# The stores within a store whose light yield is higher and lower by its error, and that error's sign.
YIELD_SIDES = {"high": 1, "low": -1}
YIELD_FACTORS = "yield_factors"  # the setting that has their yield over the assumed one, by obs_id


def file_name(obs_id: int) -> str:
    return f"obs_{obs_id:06d}.fits.gz"


def yield_folder(folder: Path, side: str) -> Path:
    return folder / f"yield-{side}"


def yield_errors(folder: Path) -> dict[int, float]:
    """By obs_id, the relative error of the light yield that the stores within this one bracket.

    Empty unless both were made from the store as it is now.
    """
    errors: dict[int, float] = {}
    for side in YIELD_SIDES:
        header = existing_header(yield_folder(folder, side) / OBS_INDEX, "export")
        if not (header and YIELD_FACTORS in header.settings and header.inputs[0].matches(folder / OBS_INDEX)):
            return {}
        own = {int(obs_id): round(abs(factor - 1), 9) for obs_id, factor in header.settings[YIELD_FACTORS].items()}
        if errors and own != errors:
            return {}
        errors = own
    return errors


def obs_ids(folder: Path) -> list[int]:
    with open_fits(folder / OBS_INDEX, "export") as (_, hdus):
        return [int(obs_id) for obs_id in hdus[1].data["OBS_ID"]]


def kinds_by_file(folder: Path) -> dict[str, set[str]]:
    """The HDU types, such as "aeff", that the index lists for each observation's file."""
    kinds: dict[str, set[str]] = {}
    with open_fits(folder / HDU_INDEX, "export") as (_, hdus):
        for name, kind in zip(hdus[1].data["FILE_NAME"], hdus[1].data["HDU_TYPE"], strict=True):
            kinds.setdefault(name, set()).add(kind)
    return kinds


def names_a_target(folder: Path) -> bool:
    with open_fits(folder / OBS_INDEX, "export") as (_, hdus):
        return bool(np.isfinite(hdus[1].data["RA_OBJ"]).any())


def complete_header(folder: Path) -> Header | None:
    """The header of the store, if the last export to it finished and none of its files is missing."""
    header = existing_header(folder / OBS_INDEX, "export")
    if header is None or existing_header(folder / HDU_INDEX, "export") != header:
        return None
    # A file newer than the index is from a later export that did not finish.
    written = (folder / HDU_INDEX).stat().st_mtime_ns
    files = [folder / name for name in kinds_by_file(folder)]
    return header if all(path.exists() and path.stat().st_mtime_ns <= written for path in files) else None


def remove_unlisted(folder: Path, spared: Collection[Path] = ()) -> list[Path]:
    """Remove the files that `export` wrote and the index does not list, but for those made from `spared` inputs."""
    listed, spared_names = kinds_by_file(folder), {os.path.abspath(path) for path in spared}
    removed = []
    for path in sorted(folder.glob("obs_*.fits.gz")):
        if path.name in listed or not path.name.removeprefix("obs_").removesuffix(".fits.gz").lstrip("-").isdigit():
            continue
        header = existing_header(path, "export")
        if header and not spared_names & {source.path for source in header.inputs}:
            path.unlink(missing_ok=True)
            removed.append(path)
    return removed


def gammapy_call(folder: Path, kinds: Collection[str]) -> str:
    """Python that gives every observation of a store in which each has these HDU types."""
    required = '"point-like"' if "psf" not in kinds else "" if "bkg" in kinds else '["aeff", "edisp", "psf"]'
    return f"DataStore.from_dir({str(folder)!r}).get_observations({required and f'required_irf={required}'})"
