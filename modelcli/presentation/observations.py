"""The report's answers and sections for observed runs."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from modelcli.analysis.distributions import Distributions, fill_distributions
from modelcli.analysis.on_off import DETECTION, Excess, Field, find_fields, measure_excess
from modelcli.analysis.quality import RunQuality, judge_runs
from modelcli.analysis.regions import Position
from modelcli.analysis.selected_run import SelectedRun
from modelcli.analysis.skymap import SkyMap, template_map
from modelcli.analysis.statistics import OnOff
from modelcli.config.science import ScienceSettings
from modelcli.presentation import phrases, sky_plots
from modelcli.presentation.page import Answer, Plot, Row, Section, Table

MAX_TARGETS_DRAWN = 12
_GAUSSIAN_FROM = 5.0  # expected background events in a circle


def describe_observations(
    runs: Sequence[SelectedRun], settings: ScienceSettings, target: Position | None, target_name: str
) -> tuple[list[Answer], list[str], list[Section]]:
    """Answers, alerts and sections, the most significant target first."""
    measured = [(sky, measure_excess(sky, settings)) for sky in find_fields(runs, settings, target)]
    measured.sort(key=lambda pair: -pair[1].total.significance if pair[1].total else np.inf)
    answers, alerts, sections = [], [], []
    one_target = sum(sky.target is not None for sky, _ in measured) == 1
    if target_name and not one_target:
        alerts.append(f"The name {target_name} is not used, as the runs do not have exactly one target.")
    for rank, (sky, excess) in enumerate(measured):
        subject = phrases.position(sky.target) if sky.target else "Runs without a target"
        if sky.target and target_name and one_target:
            subject = f"{target_name} ({subject})"
        drawn = sky.target is not None and rank < MAX_TARGETS_DRAWN
        sky_map = template_map(sky, settings) if drawn else None
        answers.append(_answer(subject, excess, sky_map, all(run.calibrated for run in sky.runs)))
        alerts += [f"{subject}: {note}." for note in excess.notes]
        alerts += [f"{row.run.path.name} is not counted: {row.reason}." for row in excess.runs if row.reason]
        section = Section(subject, tables=[_counts_table(excess)])
        if excess.centroid:
            section.remarks.append(phrases.centroid_line(excess.centroid).replace("+/-", "±"))
        if drawn:
            _draw(section, sky, excess, fill_distributions(sky, excess, settings), sky_map)
        elif sky.target:
            section.remarks.append(f"Only the {MAX_TARGETS_DRAWN} most significant targets are drawn.")
        sections.append(section)
    quality = judge_runs(runs)
    odd = [f"{row.run.path.name} is odd: {'; '.join(row.oddities.values())}." for row in quality if row.oddities]
    remarks = [f"{note} ({n} of {len(runs)} runs)" for note, n in _common_notes(runs)]
    sections.append(Section("Runs", remarks, tables=[_quality_table(quality), cut_flow_table("Cut flow", runs)]))
    return answers, odd + alerts, sections


def cut_flow_table(title: str, runs: Sequence[SelectedRun]) -> Table:
    left: Counter[str] = Counter()
    for run in runs:
        left.update(dict(run.cut_flow))
    counts = list(left.values())
    rows = [
        Row(
            [name, f"{n:,}", f"{100 * n / before:.1f}" if before else "-", f"{100 * n / counts[0]:.1f}" if n else "0.0"]
        )
        for (name, n), before in zip(left.items(), [counts[0], *counts], strict=False)
    ]
    caption = "The θ² cut here is taken to each run's own target or simulated source."
    return Table(title, ["Cut", "Events left", "Of the row above (%)", "Of all (%)"], rows, caption)


def _common_notes(runs: Sequence[SelectedRun]) -> list[tuple[str, int]]:
    return Counter(note for run in runs for note in run.notes).most_common(10)


def _answer(subject: str, excess: Excess, sky_map: SkyMap | None, calibrated: bool) -> Answer:
    if total := excess.total:
        sigma, method = total.significance, ""
        n_runs = sum(row.counts is not None for row in excess.runs)
        detail = (
            f"An excess of {total.excess:.1f} events over a background of {total.background:.1f}, "
            f"in {_duration(total.live_time)} from {n_runs} run{'s' * (n_runs != 1)}."
        )
    elif sky_map and np.isfinite(sky_map.at_target):
        sigma, method = sky_map.at_target, ", from the template map"
        detail = "From the map's template background, since no run has reflected regions."
    else:
        reason = excess.runs[0].reason
        return Answer("No significance", subject, f"{reason[0].upper()}{reason[1:]}.", f"No significance: {reason}")
    verdict = "Detected." if sigma >= DETECTION else f"Not detected (under {DETECTION:g}σ)."
    line = f"Significance: {sigma:.1f} sigma at {subject}{method}{'' if calibrated else ', uncalibrated'}"
    return Answer(f"{sigma:.1f}σ", subject, f"{verdict} {detail}", line)


def _duration(seconds: float) -> str:
    if not np.isfinite(seconds):
        return "an unknown time"
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{seconds / size:.1f} {unit}"


def _draw(section: Section, sky: Field, excess: Excess, counts: Distributions, sky_map: SkyMap | None) -> None:
    cuts, n_counted = sky.runs[0].cuts, sum(row.counts is not None for row in excess.runs)
    if counts.theta2_runs:
        caption = "Squared angle to the target, and to the centres of reflected regions as wide as this plot."
        if counts.theta2_runs < n_counted:
            caption += f" Only {counts.theta2_runs} of {n_counted} runs have room for such regions."
        section.plots.append(Plot.of("θ² on and off", caption, sky_plots.theta2_plot, counts.theta2, sky.runs[0]))
    elif n_counted:
        section.remarks.append("No θ² plot: no run has room for reflected regions as wide as the plot.")
    if sky_map:
        section.plots.extend(_map_plots(sky_map, sky))
    else:
        section.remarks.append(
            "No map: too few gamma-like or hadron-like events away from sources to scale a template."
        )
    if n_counted:
        draw = sky_plots.excess_and_background_plot
        caption = (
            "After the shape cuts. The excess is on less off; the background is from the whole field outside the "
            "masks. The outer bins hold what lies beyond them."
        )
        limits = [cuts["max_shower_goodness"]]
        section.plots.append(Plot.of("ShowerGoodness", caption, draw, counts.goodness, "ShowerGoodness (σ)", limits))
        limits = [cuts["min_first_depth"], cuts["max_first_depth"]]
        label = "First interaction (radiation lengths)"
        caption = "Likewise, after the cut against hadrons too, but before any cut on depth."
        section.plots.append(Plot.of("Depth of the first interaction", caption, draw, counts.depth, label, limits))


def _map_plots(sky_map: SkyMap, sky: Field) -> list[Plot]:
    caption = (
        f"Within {sky_map.radius:.2f}° of each pixel, against a template of hadron-like events. "
        f"{sky_map.n_gamma_like:,} gamma-like and {sky_map.n_hadron_like:,} hadron-like events outside the dashed "
        "circles set its scale. Grey has no events; black is above the scale."
    )
    excess_caption = "Gamma-like events less the template's background, in the same circles."
    away = sky_map.away_from_sources
    spread = "No pixel with events lies away from the sources."
    if len(away):
        spread = f"Away from sources the mean is {away.mean():+.2f} and the width {away.std():.2f}; "
        expected = np.nanmedian(sky_map.background[sky_map.clear & np.isfinite(sky_map.significance)])
        if expected >= _GAUSSIAN_FROM:
            spread += "a good background model gives 0 and 1."
        else:
            spread += f"with only {expected:.2g} background events in a circle, expect no Gaussian."
        if expected < 1:
            caption += " The background is so sparse that two or three events make a spot, which is no source."
    return [
        Plot.of("Significance map", caption, sky_plots.significance_map, sky_map, sky, height=3.7),
        Plot.of("Excess map", excess_caption, sky_plots.excess_map, sky_map, sky, height=3.7),
        Plot.of("Significance distribution", spread, sky_plots.significance_plot, sky_map),
    ]


def _cells(counts: OnOff | None) -> list[str]:
    """The significance first, where a phone shows it without scrolling."""
    *others, sigma = phrases.count_cells(counts) if counts else ["-"] * len(phrases.COUNT_HEADS)
    return [sigma, *others]


def _counts_table(excess: Excess) -> Table:
    rows = [Row(["Total", *_cells(excess.total)])] if excess.total else []
    rows += [Row([str(row.obs_id), *_cells(row.counts)], row.reason) for row in excess.runs]
    heads = ["Run", "σ", "Live (s)", "On", "Off", "α", "Excess", "S/B"]
    return Table("Counts", heads, rows, "Reflected regions; significance by Li and Ma's eq. 17.")


def _quality_table(quality: Sequence[RunQuality]) -> Table:
    columns = {
        "zenith": ("Zenith (deg)", 1, ".1f"),
        "rate": ("Rate (Hz)", 1, ".1f"),
        "failed": ("Failed fits (%)", 100, ".1f"),
        "broken": ("Broken pixels (%)", 100, ".1f"),
        "night_sky": ("Night sky (MHz)", 1, ".0f"),
    }
    rows = [
        Row(
            [
                row.run.path.name.removesuffix(".selected.root"),
                *(phrases.number(scale * getattr(row, name), spec) for name, (_, scale, spec) in columns.items()),
            ],
            f"⚠ Odd: {'; '.join(row.oddities.values())}." if row.oddities else "",
            frozenset(1 + list(columns).index(name) for name in row.oddities),
        )
        for row in sorted(quality, key=lambda row: not row.oddities)
    ]
    caption = (
        "Odd runs come first, and are still counted. The rate is of triggers; broken pixels are the worst camera's."
    )
    return Table("Quality", ["File", *(head for head, _, _ in columns.values())], rows, caption)
