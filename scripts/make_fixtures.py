"""Write one small file of each ROOT format into tests/fixtures/v<format version>, from simulated events.

    python scripts/make_fixtures.py WORK_DIR

Run it when the format's version goes up. The folders of released versions stay as they are: they prove that old files
are still read.
"""

import dataclasses
import os
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.inputs import EXAMPLE, repeated_run

import modelcli
from modelcli.config.model import Span
from modelcli.io.header import FORMAT_VERSION
from modelcli.io.tables import read_tables, write_tables

FIXTURES = Path(__file__).resolve().parents[1] / "tests" / "fixtures" / f"v{FORMAT_VERSION}"
N_EVENTS = 40
MOST_VALUES = 500  # larger tables are left out of a calibration


def main(work: Path) -> None:
    config = dataclasses.replace(modelcli.load_config("std.yaml"), work=work, out=Path())
    run = repeated_run(EXAMPLE, Path("example.root"), N_EVENTS, run_id=40001)
    [reco] = modelcli.reconstruct(config, [run])
    modelcli.select(config, [reco.output])

    for kind in ("likelihood", "goodness"):
        header, tables = read_tables(work / f"{kind}.showers.root")
        small = {name: table for name, table in tables.items() if table.size <= MOST_VALUES}
        write_tables(Path(f"{kind}.root"), dataclasses.replace(header, inputs=()), small)

    grid = {"zenith": Span(0, 30, 2), "energy": Span(1, 10, 2), "depth": Span(0, 2, 3), "impact": Span(50, 150, 2)}
    templates = dataclasses.replace(config.templates, photons=100_000, **grid)
    modelcli.gen_templates(dataclasses.replace(config, work=Path(), templates=templates))
    FIXTURES.mkdir(parents=True, exist_ok=True)
    for path in Path().iterdir():
        shutil.copy(path, FIXTURES)


if __name__ == "__main__":
    prepared = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(prepared)
