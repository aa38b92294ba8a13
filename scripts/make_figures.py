"""Make the manual's pictures: plots of a report, an event display, a θ² plot, and our resolution against the forests.

    python scripts/make_figures.py

Run it after `make` and `make score`, which write the report and prepare the work folders. It needs Chromium.
"""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps
from score import Analysis
from score_north import ROWS, NorthAnalysis, by_bin

from modelcli import load_config
from modelcli.analysis.counting.distributions import fill_distributions
from modelcli.analysis.counting.on_off import find_fields, measure_excess
from modelcli.analysis.runs.selected_run import load_selected
from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.io.root.results import open_results
from modelcli.pipeline.batch.stage import Outcome
from modelcli.pipeline.display import display
from modelcli.pipeline.reconstruct import reconstruct
from modelcli.pipeline.select import select
from modelcli.presentation.simulation_plots import energy_axis
from modelcli.presentation.sky_plots import theta2_plot
from modelcli.presentation.style import GREY, panel, series, styled

REPOSITORY = Path(__file__).resolve().parents[1]
FORESTS = "Random forests"
REPORT = REPOSITORY / "out" / "best" / "report.html"
FROM_THE_REPORT = ("θ² on and off", "Significance map", "Spectrum", "Flux against time")
Score = dict[str, Any]


def outputs(outcomes: list[Outcome]) -> list[Path]:
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise InputError(errors[0])
    return [outcome.output for outcome in outcomes if outcome.output]


def typical_event(selected: Path) -> int:
    """Not chosen by how well it is fitted: the one nearest to 1 TeV that fell by the array and is in four cameras."""
    with open_results(selected, "selected") as results:
        events = results.read(["event_id", "n_tels", "true_energy", "true_core_x", "true_core_y"])
    close = (events["n_tels"] == 4) & (np.hypot(events["true_core_x"], events["true_core_y"]) < 150)
    distance = np.where(close, np.abs(np.log(events["true_energy"])), np.inf)
    return int(events["event_id"][np.argmin(distance)])


def theta2_figure(config: Config, selected: list[Path]) -> Figure:
    (sky,) = find_fields([load_selected(path) for path in selected], config.science)
    excess = measure_excess(sky, config.science)
    assert excess.total is not None
    figure, axes = panel()
    theta2_plot(axes, fill_distributions(sky, excess, config.science).theta2, sky.runs[0])
    axes.set_title(f"Simulated source: {excess.total.significance:.0f}σ in {excess.total.live_time:.0f} s")
    return figure


def scores(reference: Path, out: Path) -> dict[str, dict[str, Score]]:
    """For each instrument, the scorer's result for each config and then for the forests."""

    def config(name: str) -> Config:
        return load_config(name, out=out / Path(name).stem)

    found = {}
    for title, name in (("CTAO-North", "ctao-north.yaml"), ("One LST", "lst1.yaml")):
        north = NorthAnalysis(config(name), reference, is_mono=name == "lst1.yaml")
        found[title] = {name: north.score(north.run("gamma_test")), FORESTS: north.forests}
    hess = {name: Analysis(config(name), reference, out, Path(name).stem).score() for name in ("best.yaml", "std.yaml")}
    return found | {"H.E.S.S. I": hess | {FORESTS: json.loads((reference / "peers.json").read_text())["forest"]}}


def resolution_figure(instruments: dict[str, dict[str, Score]]) -> Figure:
    figure = Figure(figsize=(11.0, 7.0), layout="constrained")
    panels = figure.subplots(len(ROWS), len(instruments), sharex="col")
    for column, (title, curves) in zip(panels.T, instruments.items(), strict=True):
        for axes, (label, key, factor, _) in zip(column, ROWS, strict=True):
            for i, (name, score) in enumerate(curves.items()):
                look = {"color": GREY, "marker": "x", "linestyle": "--"} if name == FORESTS else series(i)
                axes.plot(np.sqrt(by_bin(score, "tev").prod(axis=1)), factor * by_bin(score, key), label=name, **look)
            axes.set(ylim=(0, None), ylabel=label.replace("m2", "m²"))
        column[0].set_title(title)
        column[-1].legend(loc="lower right")
        energy_axis(column[-1])
    figure.suptitle("Simulated gamma rays, 20° from the zenith", fontsize=10)
    return figure


def report_strip(scratch: Path) -> Path:
    """Some of the report's plots side by side, as a browser draws them."""
    page, picture = scratch / "strip.html", scratch / "strip.png"
    plots = dict(re.findall(r'<img alt="Plot: (.*?)" src="(.*?)"', REPORT.read_text()))
    images = "".join(f'<img width="390" src="{plots[title]}">' for title in FROM_THE_REPORT)
    page.write_text(f'<body style="margin: 0; white-space: nowrap">{images}')
    browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1600,600"]
    subprocess.run([*browser, f"--screenshot={picture}", page.as_uri()], check=True, capture_output=True)
    with Image.open(picture) as whole:
        drawn = whole.crop(ImageOps.invert(whole.convert("RGB")).getbbox())
    drawn.save(picture)
    return picture


def shrink(source: Path, target: Path) -> None:
    """A palette makes the file a third of the size."""
    with Image.open(source) as picture:
        picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(target, optimize=True)
    print(f"{target}: {target.stat().st_size // 1000} kB")


def make_figures(reference: Path, scored: Path, out: Path, scratch: Path) -> None:
    config, gammas = load_config("std.yaml", out=scratch), reference / "runs" / "gamma_z20_test.root"
    selected, *wobble = (
        outputs(select(config, outputs(reconstruct(config, [run]))))[0]
        for run in (gammas, *sorted((REPOSITORY / "examples").glob("*.root")))
    )
    out.mkdir(parents=True, exist_ok=True)
    shrink(report_strip(scratch), out / "report.png")
    shrink(display(config, gammas, typical_event(selected), dpi=90), out / "display.png")
    with styled():
        figures = {"theta2": theta2_figure(config, wobble), "resolution": resolution_figure(scores(reference, scored))}
        for name, figure in figures.items():
            figure.savefig(scratch / f"{name}.png", dpi=110)
            shrink(scratch / f"{name}.png", out / f"{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--reference", type=Path, default=REPOSITORY.parent / "shared" / "reference")
    parser.add_argument("--scored", type=Path, default=REPOSITORY / "out" / "score", help="the fits of `make score`")
    parser.add_argument("--out", type=Path, default=REPOSITORY / "docs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            make_figures(arguments.reference, arguments.scored, arguments.out, Path(scratch))
        except InputError as error:
            raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
