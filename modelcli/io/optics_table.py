"""`optics.csv`: each telescope's mirrors, air, PSF and threshold in each observation."""

from collections.abc import Sequence
from pathlib import Path

from modelcli.io.csv_table import write_csv
from modelcli.optics.calibration import TelescopeOptics

NAME = "optics.csv"
VALUES = ("mirror", "transmission", "efficiency", "psf", "blur", "threshold")
COLUMNS = (
    *("obs_id", "tel_id"),
    *VALUES,
    *(f"{name}_error" for name in VALUES),
    *("n_rings", "mirror_from", "transmission_from"),
)


def plain_rows(rows: Sequence[TelescopeOptics]) -> list[dict[str, object]]:
    """By COLUMNS. A value that only stands in has NaN as its error."""
    plain = []
    for row in rows:
        mirrors = row.mirrors
        measured = (
            mirrors.mirror,
            row.transmission,
            row.efficiency,
            mirrors.psf,
            mirrors.blur,
            row.telescope.threshold,
        )
        cells: dict[str, object] = {"tel_id": row.telescope.tel_id, "n_rings": mirrors.n_rings}
        cells |= {"mirror_from": row.mirror_from, "transmission_from": row.transmission_from}
        for name, (value, error) in zip(VALUES, measured, strict=True):
            cells |= {name: float(value), f"{name}_error": float(error)}
        plain += [{"obs_id": obs_id} | cells for obs_id in row.observation.obs_ids]
    return plain


def write_optics(path: Path, rows: Sequence[TelescopeOptics]) -> None:
    write_csv(path, COLUMNS, plain_rows(rows))
