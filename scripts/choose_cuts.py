"""Choose the cuts of best.yaml on the simulated train runs.

    python scripts/choose_cuts.py GAMMAS PROTONS --work work

Every event is scored by a classifier that saw no event of its shower. The cut on the direction's error keeps a set
share of gamma rays at each energy; the table then shows what each cut on gammaness gives.
"""

import itertools
from pathlib import Path

import click
import numpy as np

from modelcli.instrument.events import Simulation
from modelcli.io.open_run import open_run
from modelcli.pipeline.work_folder import load_model
from modelcli.reco.fit.workspace import LOG_ENERGY
from modelcli.reco.fitted_showers import ERROR_GROUPS, calibrated_covariance, group_error, scaled_goodness
from modelcli.reco.model import Model
from modelcli.training.boosting import held_out_scores
from modelcli.training.calibrate_goodness import Fitted, central, fit_all, gather, training_set
from modelcli.training.regression import fit_scaling
from modelcli.training.samples import load_samples

BINS = np.log([0.08, 0.2, 0.5, 2.0, 20.0])
ENERGIES = np.array([0.12, 0.3, 1.0, 5.0])  # TeV
SHARES_KEPT = (0.85, 0.85, 0.85, 0.92)
CRAB, PROTONS = (2.83e-7, -2.62), (0.096, -2.7)  # at 1 TeV, for each m² s TeV (and sr); and the index
THETA, BACKGROUND_RADIUS = 0.1, 1.5  # deg


def thrown_density(log_energy: np.ndarray, thrown: Simulation) -> np.ndarray:
    """Showers for each m² and unit of ln E."""
    power = thrown.spectral_index + 1
    share = power * np.exp(power * log_energy) / (thrown.energy_max**power - thrown.energy_min**power)
    return thrown.n_thrown * share / (np.pi * thrown.core_radius**2)


def columns(
    model: Model, parts: list[Fitted], thrown: Simulation, spectrum: tuple[float, float]
) -> dict[str, np.ndarray]:
    def error(part: Fitted) -> np.ndarray:
        goodness = scaled_goodness(part.showers, "shower", model.goodness)
        return group_error(calibrated_covariance(part.showers, goodness, model.goodness), ERROR_GROUPS[0])

    fitted, truth = gather(parts, lambda p: p.showers.parameters), gather(parts, lambda p: p.truth)
    cone = 2 * np.pi * (1 - np.cos(np.radians(thrown.viewcone))) if thrown.viewcone else 1.0
    flux = spectrum[0] * np.exp((spectrum[1] + 1) * truth[:, LOG_ENERGY]) * cone
    return {
        "error": gather(parts, error),
        "log_energy": fitted[:, LOG_ENERGY],
        "true_log_energy": truth[:, LOG_ENERGY],
        "theta": np.hypot(*(fitted - truth)[:, :2].T),
        "offset": np.hypot(*fitted[:, :2].T),
        "per_minute": 60 * flux / thrown_density(truth[:, LOG_ENERGY], thrown),
        # fit_all adds a copy of each batch under a brighter sky, which helps to train but does not count.
        "original": np.concatenate([np.full(p.used.sum(), i < len(parts) // 2) for i, p in enumerate(parts)]),
    }


@click.command(help=__doc__)
@click.argument("runs", nargs=2, type=click.Path(exists=True, path_type=Path))
@click.option("--work", type=click.Path(path_type=Path))
def main(runs: tuple[Path, Path], work: Path | None) -> None:
    model = load_model("best.yaml", work)
    with open_run(runs[0]) as gamma_run, open_run(runs[1]) as proton_run:
        gammas = central(fit_all(model, load_samples([gamma_run])))
        hadrons = central(fit_all(model, load_samples([proton_run], hadrons=True)))
        thrown, protons_thrown = gamma_run.header.simulation, proton_run.header.simulation
    if thrown is None or protons_thrown is None:
        raise click.ClickException("both runs must say what was thrown")
    g, p = columns(model, gammas, thrown, CRAB), columns(model, hadrons, protons_thrown, PROTONS)
    rows, is_gamma, monotone, shower = training_set(gammas, hadrons)
    scores = held_out_scores(rows, is_gamma, monotone, shower)
    conditions = gather([*gammas, *hadrons], lambda part: part.showers.images.conditions())
    scaled = fit_scaling(conditions[is_gamma], scores[is_gamma], 0.3).apply(scores, conditions)

    near = [g["original"] & (np.abs(g["log_energy"] - np.log(energy)) < 0.6) for energy in ENERGIES]
    limits = [float(np.quantile(g["error"][k], share)) for k, share in zip(near, SHARES_KEPT, strict=True)]
    click.echo(f"max_direction_error: {[[float(e), round(x, 3)] for e, x in zip(ENERGIES, limits, strict=True)]}")
    sharp = [c["original"] & (c["error"] <= np.interp(c["log_energy"], np.log(ENERGIES), limits)) for c in (g, p)]
    which = np.digitize(g["true_log_energy"], BINS) - 1
    grid = [np.linspace(low, high, 200) for low, high in itertools.pairwise(BINS)]
    per_m2 = np.array([np.trapezoid(thrown_density(x, thrown), x) for x in grid])
    for cut in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4):
        passes = scaled >= np.quantile(scaled[is_gamma], cut)
        kept, left = sharp[0] & passes[is_gamma], sharp[1] & passes[~is_gamma] & (p["offset"] < BACKGROUND_RADIUS)
        on = kept & (g["theta"] <= THETA)
        background = p["per_minute"][left].sum() * (THETA / BACKGROUND_RADIUS) ** 2
        r68 = [np.percentile(g["theta"][kept & (which == i)], 68) for i in range(len(grid))]
        area = [(on & (which == i)).sum() for i in range(len(grid))] / per_m2
        click.echo(
            f"min_gammaness {cut:.2f}: S/sqrt(B) {g['per_minute'][on].sum() / np.sqrt(background):5.1f} "
            f"({left.sum()} protons), r68 {np.round(r68, 3)}, area {np.round(area / 1000)}"
        )


if __name__ == "__main__":
    main()
