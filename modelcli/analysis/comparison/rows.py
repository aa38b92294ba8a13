"""A comparison as the rows of its tables."""

import dataclasses
from typing import Any

from modelcli.analysis.comparison.compare import Comparison
from modelcli.analysis.comparison.verdict import judge
from modelcli.io.comparison_tables import Row, TargetComparison


def as_rows(target: str, comparison: Comparison) -> TargetComparison:
    verdict = judge(comparison)
    summary: dict[str, Any] = {
        "target": target,
        "verdict": verdict.outcome,
        "reason": verdict.reason,
        "p_value": float(verdict.p_value),
        "excess": float(comparison.excess),
        "excess_error": float(comparison.excess_error),
        "spectrum": dataclasses.asdict(comparison.spectrum) if comparison.spectrum else None,
    }
    tests = [
        {
            "variable": finding.column,
            "e_min": finding.energies[0],
            "e_max": finding.energies[1],
            "test": finding.check.kind,
            "judged": finding.judged,
            "flagged": any(finding is each for each in verdict.flagged),
            "p_value": finding.check.p_value,
            **{name: value for name, value in dataclasses.asdict(finding.check).items() if name != "kind"},
        }
        for finding in comparison.findings
    ]
    return TargetComparison(summary, tests, _bins(comparison))


def _bins(comparison: Comparison) -> list[Row]:
    return [
        {
            "variable": histogram.column,
            "e_min": histogram.energies[0],
            "e_max": histogram.energies[1],
            "low": histogram.edges[index],
            "high": histogram.edges[index + 1],
            "data": histogram.data[index],
            "data_error": histogram.data_error[index],
            "simulated": histogram.simulated[index],
            "simulated_error": histogram.simulated_error[index],
            "simulated_kept": histogram.simulated_kept[index],
        }
        for histogram in comparison.histograms
        for index in range(len(histogram.data))
    ]
