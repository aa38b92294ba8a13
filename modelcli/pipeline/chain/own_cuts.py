"""Cuts for a telescope for which none ship, from the job's simulated gamma rays and its runs' own background."""

import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from modelcli.config.load import load_config
from modelcli.config.schema import Config, Cuts, Origin, as_plain
from modelcli.errors import InputError
from modelcli.instrument.model.description import Instrument
from modelcli.pipeline.aim import Aim
from modelcli.pipeline.chain.job import Job
from modelcli.pipeline.chain.ledger import Ledger, stamps
from modelcli.pipeline.work_folder import WorkFolder

log = logging.getLogger(__name__)

NAME, FOLDER = "own_cuts.yaml", "preselected"  # within the output folder
_NOMINAL_SHARE = 0.8  # of the camera's radius: the paper's 2° of 2.5° (4.5)
_USUAL_SHARE = 0.7  # of gamma rays that the cut against hadrons keeps, as in the paper (4.3)
# One round image hardly tells a direction. On SST-1M's off data, giving up this share of gamma rays gains 10% in S/√B.
_LONE_SHARPNESS = 0.3
_MOST_FILES = 20  # that give off data
_GROWTH = 2  # the cuts are chosen anew when there are this many times the files


def chooses_cuts(job: Job, instrument: Instrument) -> bool:
    return job.choose_config and not job.cuts and not instrument.is_built_in and bool(job.events or job.sims)


def preselection(config: Config, n_telescopes: int) -> Config:
    """The config with only those cuts that ask for a usable event, which mean the same for any telescope."""
    cuts = Cuts(
        min_amplitude=config.cuts.min_amplitude,
        max_nominal_share=_NOMINAL_SHARE,
        min_telescopes=min(config.cuts.min_telescopes or 1, n_telescopes),
        min_null_goodness=config.cuts.min_null_goodness,
        min_sharpness=_LONE_SHARPNESS if n_telescopes == 1 else None,
    )
    return dataclasses.replace(config, cuts=cuts, out=config.out / FOLDER)


def with_own_cuts(
    job: Job, config: Config, before: Cuts, gammas: Sequence[Path], recos: Sequence[Path], ledger: Ledger
) -> tuple[Config, list[str]]:
    """The config with cuts that are chosen on top of those `before`; and remarks for the report.

    If none can be chosen, it gets usual ones that suit any telescope, and a remark says why.
    """
    path = config.out / NAME
    try:
        remarks = _choose(job, dataclasses.replace(config, cuts=before), gammas, recos, ledger)
    except InputError as error:
        remark = f"no cuts could be chosen for this telescope, so it keeps {_USUAL_SHARE:.0%} of gamma rays: {error}"
        log.warning("%s", remark)
        return dataclasses.replace(config, cuts=_usual_cuts(config, before)), [remark]
    chosen = dataclasses.replace(config, cuts=load_config(path).cuts)
    return dataclasses.replace(chosen, origin=Origin(os.path.abspath(path), chosen.sections)), remarks


def _usual_cuts(config: Config, before: Cuts) -> Cuts:
    """θ is cut at the r68 of the calibration's own check, if it has one."""
    r68 = WorkFolder(config).calibration("goodness").get("check.r68")
    max_theta2 = config.cuts.max_theta2 if r68 is None else float(f"{r68.item() ** 2:.2g}")
    return dataclasses.replace(before, min_gammaness=round(1 - _USUAL_SHARE, 2), max_theta2=max_theta2)


def _choose(job: Job, config: Config, gammas: Sequence[Path], recos: Sequence[Path], ledger: Ledger) -> list[str]:
    """Write the cuts, unless they are up to date. A few more runs are no reason to move them."""
    from modelcli.analysis.irf.off_data import excluded_radius  # on demand, since it needs pyirf
    from modelcli.pipeline.choose_cuts import choose_cuts

    if not gammas:
        raise InputError("no gamma rays were simulated like its runs; give observations, or --config")
    path = config.out / NAME
    science = dataclasses.replace(config.science, blind_radius=excluded_radius(config.science))
    aim = Aim.for_each_file(config, job.target)
    asked = [as_plain(config.cuts), as_plain(science), aim.settings()]
    if recalled := ledger.recall("own cuts", asked):
        used, stamp, n_files, remarks = recalled
        is_given = set(used) <= set(map(os.path.abspath, [*gammas, *recos]))
        if is_given and stamp == stamps([path, *map(Path, used)]) and len(recos) < _GROWTH * n_files:
            return list(remarks)
    inputs = [*gammas, *recos[:: -(-len(recos) // _MOST_FILES)]]
    chosen = choose_cuts(config, inputs, path, work=config.work, target=job.target)
    log.info("chose cuts that keep %.0f%% of the well-imaged gamma rays: %s", 100 * chosen.merits[-1].efficiency, path)
    used = list(map(os.path.abspath, inputs))
    ledger.remember("own cuts", asked, [used, stamps([path, *inputs]), len(recos), chosen.notes])
    ledger.save()
    return chosen.notes
