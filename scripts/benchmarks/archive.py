"""Ten times the input: time may grow in proportion, and memory not at all."""

import multiprocessing
from pathlib import Path

from benchmarks import inputs
from benchmarks.measure import REPOSITORY, Bench, Cost, together

# What is allowed for noise, and for buffers that the smaller input does not fill.
MOST_TIME_GROWTH, MOST_MEMORY_GROWTH = 12, 1.5
SMALL_RUN_EVENTS = 20


def long_run(bench: Bench) -> None:
    """One run of 360,000 events against one of 36,000, through every stage; --jobs 2."""
    irf, count = _responses(bench), bench.scaled(36_000)
    compare(bench, *(_chain(bench, [bench.run_of(n_events)], irf) for n_events in (count, 10 * count)))


def many_runs(bench: Bench) -> None:
    """2,000 runs of 20 events against 200, through every stage, and a second pass; --jobs 2."""
    irf, count = _responses(bench), bench.scaled(200)
    folder = bench.scratch / "inputs" / "many"
    wanted = [(inputs.EXAMPLE, folder / f"{i}.root", SMALL_RUN_EVENTS, i) for i in range(1, 10 * count + 1)]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        runs = pool.starmap(inputs.repeated_run, wanted)
    compare(bench, _chain(bench, runs[:count], irf), _chain(bench, runs, irf))
    for stage, cost in _chain(bench, runs, irf, again=True).items():
        bench.show(f"{stage}: second pass over {len(runs):,} runs", cost.seconds, "s", most=10)


def _responses(bench: Bench) -> Path:
    out = bench.new_folder("responses")
    together(bench.reconstruct([REPOSITORY / "examples" / "simulation" / "gamma.root"], out))
    together(bench.command("select", out / "gamma.reco.root", "--out", out))
    together(bench.command("irf", out / "gamma.selected.root", "--out", out))
    return out / "irf.fits.gz"


def _chain(bench: Bench, runs: list[Path], irf: Path, again: bool = False) -> dict[str, Cost]:
    out = bench.scratch / "archive" if again else bench.new_folder("archive")
    reco, selected = ([out / f"{run.stem}.{kind}.root" for run in runs] for kind in ("reco", "selected"))
    commands = {
        "reconstruct": bench.reconstruct(runs, out, "--jobs", "2"),
        "select": bench.command("select", *reco, "--out", out, "--jobs", "2"),
        "excess": bench.command("excess", *selected),
        "export": bench.command("export", *selected, "--irf", irf, "--out", out / "dl3"),
        "report": bench.command("report", *selected, "--out", out),
    }
    # excess writes no file, so it has nothing to skip.
    return {stage: together(command) for stage, command in commands.items() if not (again and stage == "excess")}


def compare(bench: Bench, small: dict[str, Cost], large: dict[str, Cost]) -> None:
    for stage, before in small.items():
        after = large[stage]
        time = f"{stage}: time, {before.seconds:.1f} s to {after.seconds:.1f} s"
        bench.show(time, after.seconds / before.seconds, "×", most=MOST_TIME_GROWTH)
        memory = f"{stage}: memory, {before.megabytes:.0f} MB to {after.megabytes:.0f} MB"
        bench.show(memory, after.megabytes / before.megabytes, "×", most=MOST_MEMORY_GROWTH)
    if "reconstruct" in large:
        bench.show("reconstruct: peak memory of one process", large["reconstruct"].megabytes, "MB", most=1500)
