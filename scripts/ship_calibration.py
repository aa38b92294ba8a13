"""Remake the calibrations that ship for the built-in instrument, from simulated training runs.

    python scripts/ship_calibration.py [SIM...] [--config NAME]... [--work DIR]

The stages that users call do the work, in a folder for each config; what they learned goes into the package.
"""

import argparse
import dataclasses
import logging
from pathlib import Path

from modelcli.config.load import load_config
from modelcli.instrument.spec import BUILT_IN_FOLDER
from modelcli.io.root.calibration_file import read_tables, write_tables
from modelcli.pipeline.batch.pool import available_cores
from modelcli.pipeline.batch.stage import BatchOptions
from modelcli.pipeline.calibrate import calib_goodness, calib_likelihood
from modelcli.pipeline.gen_templates import gen_templates

REPOSITORY = Path(__file__).resolve().parents[1]
TRAINING_RUNS = REPOSITORY.parent / "shared" / "reference" / "runs"
MAX_BYTES = 2_000_000


def ship(made: Path, folder: Path) -> Path:
    """Copy the learned tables of a calibration into `folder`, without the paths of this machine."""
    header, tables = read_tables(made)
    inputs = tuple(dataclasses.replace(source, path=Path(source.path).name, stamp="") for source in header.inputs)
    learned = {name: table for name, table in tables.items() if name.startswith("learned_")}
    write_tables(folder / made.name, dataclasses.replace(header, inputs=inputs), learned)
    return folder / made.name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sims", nargs="*", type=Path, help="default: the reference runs named *_train.root")
    parser.add_argument("--config", action="append", help="default: std.yaml and paper.yaml")
    parser.add_argument("--work", type=Path, default=REPOSITORY / "work" / "shipping")
    parser.add_argument("--to", type=Path, default=BUILT_IN_FOLDER, help="default: the package's data")
    arguments = parser.parse_args()
    sims = arguments.sims or sorted(TRAINING_RUNS.glob("*_train.root"))
    if not sims:
        parser.error(f"{TRAINING_RUNS} holds no training runs; name some")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")

    for name in arguments.config or ["std.yaml", "paper.yaml"]:
        config = dataclasses.replace(load_config(name), work=arguments.work / Path(name).stem)
        gen_templates(config, BatchOptions(jobs=available_cores(), progress=True))
        for stage in (calib_likelihood, calib_goodness):
            shipped = ship(stage(config, sims, BatchOptions(force=True, progress=True)), arguments.to)
            print(f"{shipped}: {shipped.stat().st_size:,} bytes")
    if (total := sum(path.stat().st_size for path in arguments.to.glob("*.root"))) > MAX_BYTES:
        raise SystemExit(f"the shipped calibrations take {total:,} bytes, more than the {MAX_BYTES:,} allowed")


if __name__ == "__main__":
    main()
