"""Make the README's three pictures: an event display, the θ² plot of examples/, and our resolution against Hillas.

python scripts/make_figures.py --work work --config std.yaml best.yaml
"""

import argparse
import dataclasses
import json
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from modelcli.analysis.distributions import fill_distributions
from modelcli.analysis.on_off import find_fields, measure_excess
from modelcli.analysis.performance import measure_resolution
from modelcli.analysis.selected_run import load_selected
from modelcli.analysis.statistics import log_centres
from modelcli.config.load import load_config
from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.io.root.results import open_results
from modelcli.pipeline.batch.stage import Outcome
from modelcli.pipeline.display import display
from modelcli.pipeline.reconstruct import reconstruct
from modelcli.pipeline.select import select
from modelcli.presentation.simulation_plots import energy_axis
from modelcli.presentation.sky_plots import theta2_plot
from modelcli.presentation.style import panel, series, styled

REPOSITORY = Path(__file__).resolve().parents[1]
PEERS = {"forest": "Hillas, random forests", "hillas60": "Hillas, look-up tables"}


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


def resolution_figure(ours: dict[str, Path], peers: dict) -> Figure:
    bins = [row["tev"] for row in peers["hillas60"]["bins"]]
    edges = np.array([bins[0][0], *(high for _, high in bins)])
    curves = {}
    for name, path in ours.items():
        resolution = measure_resolution([load_selected(path)], edges)
        curves[f"modelana, {name}"] = resolution.r68, resolution.energy_width
    for name, label in PEERS.items():
        r68, width = (np.array([row[key] for row in peers[name]["bins"]]) for key in ("r68_deg", "energy_68"))
        curves[label] = r68, width
    figure = Figure(figsize=(8.0, 3.3), layout="constrained")
    angle, energy = figure.subplots(1, 2)
    for i, (label, (r68, width)) in enumerate(curves.items()):
        line = "-" if i < len(ours) else "--"
        angle.plot(log_centres(edges), r68, line, label=label, **series(i))
        energy.plot(log_centres(edges), 100 * width, line, label=label, **series(i))
    angle.set(title="Direction", ylabel="68% containment radius (deg)")
    energy.set(title="Energy", ylabel="Half the central 68% of ΔE/E (%)")
    for axes in (angle, energy):
        energy_axis(axes)
        axes.set(xlim=edges[[0, -1]], ylim=(0, None))
    energy.legend()
    figure.suptitle("The same simulated gamma rays, 20° from the zenith", fontsize=10)
    return figure


def shrink(source: Path, target: Path) -> None:
    """A palette makes the file a third of the size."""
    with Image.open(source) as picture:
        picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(target, optimize=True)
    print(f"{target}: {target.stat().st_size // 1000} kB")


def make_figures(names: list[str], work: Path, reference: Path, out: Path, scratch: Path) -> None:
    gammas = reference / "runs" / "gamma_z20_test.root"
    configs = {name: dataclasses.replace(load_config(name), work=work, out=scratch / Path(name).stem) for name in names}
    selected = {name: outputs(select(c, outputs(reconstruct(c, [gammas]))))[0] for name, c in configs.items()}
    first = configs[names[0]]
    wobble = outputs(select(first, outputs(reconstruct(first, sorted((REPOSITORY / "examples").glob("*.root"))))))
    out.mkdir(parents=True, exist_ok=True)
    shrink(display(first, gammas, typical_event(selected[names[0]]), dpi=90), out / "display.png")
    with styled():
        peers = json.loads((reference / "peers.json").read_text())
        for name, figure in (
            ("theta2", theta2_figure(first, wobble)),
            ("resolution", resolution_figure(selected, peers)),
        ):
            figure.savefig(scratch / f"{name}.png", dpi=130)
            shrink(scratch / f"{name}.png", out / f"{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("work"), help="a prepared work folder")
    parser.add_argument("--config", nargs="+", default=["std.yaml"], help="each gets a curve; the first, the rest")
    parser.add_argument("--reference", type=Path, default=REPOSITORY.parent / "shared" / "reference")
    parser.add_argument("--out", type=Path, default=REPOSITORY / "docs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            make_figures(arguments.config, arguments.work, arguments.reference, arguments.out, Path(scratch))
        except InputError as error:
            raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
