"""A whole LST-1 run through the stages after the fit. Its events repeat those of the reference's simulated night."""

import dataclasses
import json
import math
import sys
from pathlib import Path

import numpy as np
from north_runs import night

import modelana
from benchmarks.archive import compare
from benchmarks.measure import Bench, Cost, together
from benchmarks.north import TRIGGER_RATE, bench_for
from modelcli.io.root.results import concatenate, open_results, write_results

SUB_RUNS, SUB_RUN_EVENTS = 150, 53_000
_SECONDS = SUB_RUN_EVENTS / TRIGGER_RATE
_READ_TABLE = "import sys, modelana; modelana.read_table(sys.argv[1:])"


def sub_runs(bench: Bench) -> None:
    """One run of 150 sub-runs and 8 million events against ten such runs, after the fit; 20 GB of disk."""
    bench = bench_for(bench, "lst1.yaml")
    folder, out = night(bench.reference), bench.new_folder("night")
    truth = json.loads(next(folder.glob("truth*.json")).read_text())
    target = "--target", str(truth["ra"]), str(truth["dec"])
    whole_chain = bench.command("run", folder, *target, "--work", bench.work, "--out", out)
    bench.show("run: the night, with a ready work folder", together(whole_chain).seconds, "s")
    bench.show("run: a second call", together(whole_chain).seconds, "s", most=10)

    fitted = sorted(out.glob("*.reco.root"))
    bytes_per_event = sum(path.stat().st_size for path in fitted) / len(modelana.read_table(fitted, "event_id"))
    bench.show("reco files of 8 million events", 8e6 * bytes_per_event / 1e9, "GB", most=1.5)

    count, copies = bench.scaled(SUB_RUNS), bench.new_folder("sub-runs")
    _write_runs(fitted, copies, range(1, 2), count)
    _show_table_memory(bench, sorted(copies.iterdir()))
    one = _after_the_fit(bench, copies, out / "irf.fits.gz", target)
    _write_runs(fitted, copies, range(2, 11), count)
    compare(bench, one, _after_the_fit(bench, copies, out / "irf.fits.gz", target))
    bench.new_folder("sub-runs")


def _write_runs(fitted: list[Path], folder: Path, run_ids: range, count: int) -> None:
    """Each run has `count` sub-runs, and follows the one before."""
    parts = []
    for path in fitted:
        with open_results(path) as reco:
            parts.append(reco.read())
            header, run, extra = reco.header, reco.run, reco.extra
    n_copies = math.ceil(SUB_RUN_EVENTS / sum(len(part["time"]) for part in parts))
    # With one telescope, the columns of the images are as long as those of the events that have one.
    events = {name: values[:SUB_RUN_EVENTS] for name, values in concatenate(parts * n_copies).items()}
    events |= {name: values[: events["n_images"].sum()] for name, values in events.items() if name.startswith("tel_")}
    for run_id in run_ids:
        for number in range(count):
            start = run.time_start + ((run_id - 1) * count + number) * _SECONDS
            summary = dataclasses.replace(
                run, run_id=run_id, time_start=start, time_stop=start + _SECONDS, live_time=_SECONDS, good_times=()
            )
            own = {
                "obs_id": np.full(SUB_RUN_EVENTS, run_id),
                "event_id": number * SUB_RUN_EVENTS + np.arange(SUB_RUN_EVENTS),
                "time": start + np.arange(SUB_RUN_EVENTS) / TRIGGER_RATE,
            }
            path = folder / f"dl1_LST-1.Run{run_id:05d}.{number:04d}.reco.root"
            with write_results(path, header, summary) as writer:
                writer.append(events | own)
                writer.extra = extra


def _show_table_memory(bench: Bench, recos: list[Path]) -> None:
    columns = modelana.read_events(recos[0])
    own_size = len(recos) * sum(values.nbytes for name, values in columns.items() if name != "covariance") / 1e6
    cost = together([sys.executable, "-c", _READ_TABLE, *recos])
    what = f"read_table: {cost.seconds:.0f} s and {cost.megabytes:.0f} MB, over its columns' size"
    bench.show(what, cost.megabytes / own_size, "×", most=2)


def _after_the_fit(bench: Bench, recos: Path, irf: Path, target: tuple[str, ...]) -> dict[str, Cost]:
    out = bench.new_folder("results")
    commands = {
        "select": bench.command("select", recos, *target, "--out", out, "--jobs", "2"),
        "excess": bench.command("excess", out),
        "export": bench.command("export", out, "--irf", irf, "--out", out / "dl3"),
        "flux": bench.command("flux", out / "dl3", "--out", out / "flux"),
        "report": bench.command("report", out, "--flux", out / "flux", "--out", out),
    }
    return {stage: together(command) for stage, command in commands.items()}
