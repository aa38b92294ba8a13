"""One verdict from all the tests of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modelcli.analysis.comparison.binning import ALL_ENERGIES, energy_label
from modelcli.analysis.comparison.checks import EFFICIENCY, MEAN, SHAPE, YIELD
from modelcli.analysis.comparison.compare import Comparison, Finding
from modelcli.analysis.comparison.variables import name_of
from modelcli.io.comparison_tables import MATCH, MISMATCH, UNDECIDED

FALSE_ALARMS = 0.0027  # the share of true simulations that may be called a mismatch: 3σ
_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    """`p_value` is the least of the tests', times their number (Bonferroni), which holds however they correlate."""

    outcome: str
    reason: str
    p_value: float = np.nan
    flagged: list[Finding] = field(default_factory=list)  # the tests that fail, whether or not they are judged


def judge(comparison: Comparison) -> Verdict:
    worst_first = sorted(comparison.findings, key=lambda each: each.check.p_value)
    tests = [each for each in worst_first if each.judged]
    if not tests:
        return Verdict(UNDECIDED, comparison.obstacle or "no variable has enough gamma rays")
    p_value = min(1.0, len(tests) * tests[0].check.p_value)
    significant = [each for each in worst_first if len(tests) * each.check.p_value < FALSE_ALARMS]
    failed = [each for each in significant if each.judged]
    told = [each for each in significant if not each.judged and each.energies == ALL_ENERGIES]

    reason = _listed(failed) if failed else f"none of {len(tests)} tests fails"
    if told:
        reason += f". Not judged, since no cut reads it: {_listed(told)}"
    return Verdict(MISMATCH if failed else MATCH, reason, p_value, [*failed, *told])


def _listed(findings: Sequence[Finding]) -> str:
    rest = len(findings) - _MOST_NAMED
    more = [f"and {rest} more"] if rest > 0 else []
    return ", ".join([*map(_difference, findings[:_MOST_NAMED]), *more])


def _difference(finding: Finding) -> str:
    name, check = name_of(finding.column), finding.check
    if check.kind == SHAPE:
        return f"the shape of {name} has χ² = {check.chi2:.0f} for {check.ndf} degrees of freedom"
    if check.kind == MEAN:
        side = "higher" if check.value > 0 else "lower"
        return (
            f"the mean {name} is {side} in the data by {abs(check.value):.2f} ± {check.error:.2f} standard deviations"
        )
    if check.kind == YIELD:
        return f"muons and cosmic rays show {check.value:.2f} ± {check.error:.2f} times the simulated light yield"
    subject = f"the cut on {name} keeps" if check.kind == EFFICIENCY else "the excess is"
    where = "" if finding.energies == ALL_ENERGIES else f" ({energy_label(*finding.energies)})"
    return f"{subject} {check.value:.2f} ± {check.error:.2f} times what the simulation predicts{where}"
