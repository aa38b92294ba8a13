"""The chain itself: which stage follows which, and what each is given."""

import contextlib
import dataclasses
import itertools
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, partial
from pathlib import Path

from modelcli import files
from modelcli.analysis.runs.conditions import SAME_EFFICIENCY
from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.io import optics_table
from modelcli.io.header import stamp_of
from modelcli.io.quality_table import read_quality
from modelcli.notes import counted, some_files
from modelcli.pipeline.batch.progress import JobProgress, whole_job
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import FileStage, Outcome
from modelcli.pipeline.calib_optics import read_reference
from modelcli.pipeline.chain import plan as costs
from modelcli.pipeline.chain.configs import cut_configs, fit_config
from modelcli.pipeline.chain.job import ChainResult, Job, Products
from modelcli.pipeline.chain.ledger import Ledger
from modelcli.pipeline.chain.optics import MeasuredOptics, measure_optics, with_own_tables
from modelcli.pipeline.chain.own_cuts import chooses_cuts, preselection, with_own_cuts
from modelcli.pipeline.chain.plan import Plan
from modelcli.pipeline.chain.preparation import Calibrating, calibrate, calibration_needed
from modelcli.pipeline.chain.results import SUMMARY, make_report, make_store
from modelcli.pipeline.chain.simulations import FOLDER, Simulations, Simulator
from modelcli.pipeline.file_lists import RUNS, files_of
from modelcli.pipeline.gen_templates import gen_templates, missing_banks
from modelcli.pipeline.inputs import Glance, first_readable, readable
from modelcli.pipeline.reconstruct import reco_stage, reconstruct
from modelcli.pipeline.select import select, select_stage
from modelcli.pipeline.selected_runs import NothingGood
from modelcli.pipeline.survey import FOLDER as SURVEYS
from modelcli.pipeline.survey import survey_stage
from modelcli.pipeline.work_folder import WorkFolder, check_array

log = logging.getLogger(__name__)

_TRIED = 5  # runs, of which one must be from the config's instrument


def run(job: Job) -> ChainResult:
    """Take the runs through every stage that is not up to date. Two calls on one output folder take turns."""
    with contextlib.ExitStack() as stack:
        if not job.dry_run:
            stack.enter_context(files.claim(job.config.out / "run"))
        # Only now, since the wait for another call may have been long.
        if not (runs := _complete_runs(job)):
            return ChainResult(["No run is complete yet."])
        chain = _Chain(job, runs)
        plan = chain.plan()
        chain.result.plan = [chain.subject(), *plan.lines()]
        if warning := plan.lack_of_room(job.config.out):
            log.warning("%s", warning)
        if job.dry_run:
            return chain.result
        for line in chain.result.plan if plan.total_seconds >= costs.LONG else ():
            log.info("%s", line)
        chain.work(plan, stack.enter_context(whole_job(plan.total_seconds, job.options.progress)))
    return chain.result


def _complete_runs(job: Job) -> list[Path]:
    """A wide pattern may reach our own simulations, which are not among them."""
    own = os.path.join(os.path.abspath(job.config.out), FOLDER, "")
    found = [path for path in files_of(job.runs, RUNS) if not os.path.abspath(path).startswith(own)]
    young = {path for path in found if path.exists() and job.options.is_too_young(path.stat())}
    if young:
        log.info("%s: may still be being written; left for next time", some_files(sorted(young)))
    return [path for path in found if path not in young]


class _Chain:
    def __init__(self, job: Job, runs: list[Path]) -> None:
        self.job = job
        self.runs = runs
        self.ledger = Ledger(job.config.out, forget=job.options.force)
        self.config = fit_config(job, runs, self.ledger)
        self.cut_configs = cut_configs(job, self.config)
        self.surveys_runs = False  # for their optics, which simulations need not be
        self.measured = MeasuredOptics()
        self.train = files_of(job.train, RUNS)
        self.given_sims = files_of(job.sims, RUNS)
        self.space = WorkFolder(self.config)
        self.calibrating = calibration_needed(job, self.space, self.train, self.runs)
        self.chooses_cuts = chooses_cuts(job, self.space.instrument)
        if self.chooses_cuts:  # until they are chosen
            self.cut_configs = [preselection(self.config, len(self.glance.header.array.telescopes))]
        # The stages must not leave a run for its age: the files that they write are younger still.
        self.options = dataclasses.replace(job.options, min_age=0.0)
        self.result = ChainResult([])

    def subject(self) -> str:
        config = self.config.origin.source if self.config.origin else self.config.name
        return f"{counted(len(self.runs), 'file')}, with {config} and the work folder {self.config.work}"

    def with_tables(self, config: Config) -> Config:
        """With the tables of the optics and of the runs' quality that this job has made, if any."""
        return with_own_tables(self.job, config, self.config.out) if self.measured.has_tables else config

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.job, self.with_tables(self.config), self.ledger)

    @cached_property
    def glance(self) -> Glance:
        """At a typical run, from the instrument of the config. Without one, the templates would be made in vain."""
        by_size = sorted(self.runs, key=lambda path: -path.stat().st_size if path.exists() else 0)
        refusals = []
        for run in itertools.islice(readable(self.config, by_size), _TRIED):
            try:
                check_array(run.path, run.header.array, self.space.instrument)
            except InputError as error:
                refusals.append(str(error).partition("; run ")[0])
            else:
                return run
        if refusals:
            raise InputError(f"{refusals[0]}; leave out --config and --instrument, or give those of this instrument")
        return first_readable(self.config, self.runs)  # which says what is wrong

    def plan(self) -> Plan:
        job, plan = self.job, Plan(self.job.options.jobs)
        missing = missing_banks(self.space)
        plan.add("templates", "compute the templates", costs.templates_cost(self.space, len(missing)))
        if job.reaches("calib-goodness"):
            self._plan_calibration(plan)
        if job.reaches("calib-optics"):
            self._plan_optics(plan)
        if not job.reaches("reconstruct"):
            return plan
        is_prepared = not missing and self.calibrating is Calibrating.NOTHING
        stage = reco_stage(self.config, job.optical_efficiency) if is_prepared else None
        recos = {}
        if is_prepared:  # by the efficiencies of the last call, which new runs may still change
            has_table = job.measures_optics and (self.config.out / optics_table.NAME).exists()
            fitting = with_own_tables(job, self.config, self.config.out) if has_table else self.config
            with contextlib.suppress(InputError):  # a damaged table of our own is written anew
                recos = self.ledger.up_to_date(self._reco_stage(fitting), self.config.out, self.runs)
        n_events = 0.0
        if unfitted := [path for path in self.runs if path not in recos]:
            n_events = costs.count_events(unfitted, self.glance)
            words = f"fit about {costs.about(n_events)} events in {counted(len(unfitted), 'file')}"
            compiling = costs.compiling_cost()
            if compiling.alone:
                words = f"compile the fit, and {words}"
            plan.add("fit", words, costs.fit_cost(len(unfitted), n_events, self.glance).plus(compiling))
            self._warn_without_target()
        if job.reaches("select"):
            self._plan_selection(plan, list(recos.values()), len(unfitted), n_events)
        if job.reaches("select" if self.chooses_cuts else "export"):
            self._plan_responses(plan, stage)
        if job.reaches("export") and plan.steps:
            cost = costs.results_cost(len(self.runs)).times(len(self.cut_configs))
            plan.add("results", "write the responses, the DL3 store, the fluxes and the report", cost)
        return plan

    def _plan_calibration(self, plan: Plan) -> None:
        if self.calibrating is Calibrating.AS_SHIPPED:
            plan.add("calibrations", "set up the calibrations that ship", costs.calibration_cost(0))
        elif self.calibrating is Calibrating.ON_GIVEN_RUNS:
            cost = costs.calibration_cost(costs.count_events(self.train, self.glance))
            plan.add("calibrations", f"calibrate on {counted(len(self.train), 'simulated run')}", cost)
        elif self.calibrating in (Calibrating.ON_OWN_SIMULATIONS, Calibrating.A_CLASSIFIER):
            events = self.job.train_events
            cost = costs.simulation_cost(events, self.glance)
            plan.add("training", f"simulate {events:,} gamma rays like the runs", cost)
            is_whole = self.calibrating is Calibrating.ON_OWN_SIMULATIONS
            use = "calibrate the instrument on them" if is_whole else "train the classifier on them and the runs"
            plan.add("calibrations", use, costs.calibration_cost(events))

    def _plan_optics(self, plan: Plan) -> None:
        read_reference(self.config)  # a bad one stops the command before the long work
        if self.config.quality.table:
            read_quality(self.config.quality.table)
        if not self.job.measures_optics:
            return
        done = self.ledger.up_to_date(survey_stage(self.config), self.config.out / SURVEYS, self.runs)
        pending = [path for path in self.runs if path not in done]
        self.surveys_runs = bool(done) or self.glance.is_observed
        if pending and self.surveys_runs:
            cost = costs.survey_cost(len(pending), costs.count_events(pending, self.glance), self.glance)
            plan.add("optics", f"measure the mirrors and the air in {counted(len(pending), 'file')}", cost)

    def _plan_selection(self, plan: Plan, recos: list[Path], n_unfitted: int, n_events: float) -> None:
        n_files = 0
        for cuts in self.cut_configs:
            done = self.ledger.up_to_date(select_stage(cuts, self.job.target), cuts.out, recos)
            n_files += n_unfitted + len(recos) - len(done)
        cost = costs.select_cost(n_files, n_events * len(self.cut_configs))
        plan.add("select", f"apply {counted(len(self.cut_configs), 'set')} of cuts", cost)
        if self.chooses_cuts:
            plan.add("choose cuts", "choose cuts on the simulations and the runs' background", cost.times(2))

    def _plan_responses(self, plan: Plan, stage: FileStage | None) -> None:
        if self.given_sims:
            done = self.ledger.up_to_date(stage, self.config.out / FOLDER, self.given_sims) if stage else {}
            if unfitted := [path for path in self.given_sims if path not in done]:
                cost = costs.fit_cost(len(unfitted), costs.count_events(unfitted, self.glance), self.glance)
                plan.add("fit simulations", f"fit {counted(len(unfitted), 'simulated run')}", cost)
        elif self.job.events and (count := self._simulations_needed()) and self.glance.is_observed:
            events, which = self.job.events, f"{'up to ' * (count > 1)}{counted(count, 'observation')}"
            cost = costs.simulation_cost(events, self.glance).times(count)
            plan.add("simulate", f"simulate {events:,} gamma rays along the track of {which}", cost)
            plan.add("fit simulations", "fit those", costs.fit_cost(count, count * events, self.glance))

    def _simulations_needed(self) -> int:
        return Simulator(self.job, self.config, self.ledger).most_needed(self.runs)

    def _warn_without_target(self) -> None:
        """Before the long work, while it costs nothing to start again."""
        if self.glance.is_observed and not (self.job.target or self.config.targets or self.glance.names_target):
            log.warning(
                "%s: names no target, so there will be no significance and no flux; give --target RA DEC or --targets",
                self.glance.path,
            )

    def work(self, plan: Plan, progress: JobProgress) -> None:
        job, config = self.job, self.config

        def step(name: str, title: str, share: float = 1.0) -> AbstractContextManager[None]:
            return progress.step(title, share * plan.seconds(name))

        if "templates" in plan.steps:
            with step("templates", "computing the templates"):
                gen_templates(config, dataclasses.replace(self.options, force=False))
        if "calibrations" in plan.steps:
            calibrate(job, config, self.calibrating, self.train, self.runs, step)
        runs = self.runs
        if self.surveys_runs:
            with step("optics", "measuring the optics"):
                runs = self._measure_optics()
        if not job.reaches("reconstruct"):
            return
        with step("fit", "fitting the runs"):
            recos = self._fit(runs, self.with_tables(config))
        self.result.recos = list(dict.fromkeys(recos.values()))
        if not recos or not job.reaches("select"):
            return
        with step("select", "applying the cuts"):
            selected = [self._select(cuts, self.result.recos, cuts.out) for cuts in self.cut_configs]
        self.result.products = [
            Products(self.with_tables(cuts), list(own.values()), remarks=list(self.measured.warnings))
            for cuts, own in zip(self.cut_configs, selected, strict=True)
            if own
        ]
        if not self.result.products or not (job.reaches("export") or self.chooses_cuts):
            return

        # Each set of cuts keeps the same observations, so the first tells which there are.
        run_of_reco = {reco: path for path, reco in reversed(recos.items())}
        runs_of = [{path: run_of_reco[reco] for reco, path in own.items()} for own in selected if own]
        try:
            simulations = self._simulate(runs_of[0], plan.seconds("simulate"), progress)
        except NothingGood as error:
            self._end_without_results(str(error))
            return
        for_sims = dataclasses.replace(config, out=config.out / FOLDER)
        with step("fit simulations", "fitting the simulations"):
            fitted = self._fit(self.given_sims or self.simulator.paths(simulations), for_sims)
        sim_recos = list(dict.fromkeys(fitted.values()))
        if self.chooses_cuts:
            with step("choose cuts", "choosing the cuts"):
                own = self._select_with_own_cuts(sim_recos, list(selected[0]))
            runs_of = [{path: run_of_reco[reco] for reco, path in own.items()}]
        if not job.reaches("export"):
            return
        for products, run_of in zip(self.result.products, runs_of, strict=True):
            with step("results", "writing the results", 1 / len(runs_of)):
                self._finish(products, run_of, simulations, sim_recos)

    def _select_with_own_cuts(self, sim_recos: list[Path], recos: list[Path]) -> dict[Path, Path]:
        """Its products take the place of the preselection's. Gives each reco file's selected one."""
        config, before = self.with_tables(self.config), self.cut_configs[0].cuts
        cuts, remarks = with_own_cuts(self.job, config, before, sim_recos, recos, self.ledger)
        selected = self._select(cuts, recos, cuts.out)
        self.result.products = [Products(cuts, list(selected.values()), remarks=[*self.measured.warnings, *remarks])]
        return selected

    def _end_without_results(self, reason: str) -> None:
        """The summary must not go on quoting a flux from runs that are now judged bad."""
        line = f"{reason}. No DL3 store, flux or report was written; any in the folder are from an earlier call"
        log.error("%s", line)
        self.result.failures.append(line)
        for folder in [self.config.out] if self.chooses_cuts else [each.config.out for each in self.result.products]:
            files.write_if_changed(folder / SUMMARY, f"{line}\n")

    def _measure_optics(self) -> list[Path]:
        """Gives the runs that could be read."""
        stage, out = survey_stage(self.config), self.config.out / SURVEYS
        surveys = self._through(stage, out, self.runs, partial(run_files, stage, out=out, options=self.options))
        self.measured = measure_optics(self.job, self.config, surveys, self.ledger)
        self.result.optics = self.config.out / optics_table.NAME if self.measured.has_tables else None
        return list(surveys)

    def _simulate(self, run_of: dict[Path, Path], seconds: float, progress: JobProgress) -> Simulations:
        if self.given_sims or not self.job.events:
            return Simulations()
        left = seconds

        def step(title: str, n_remaining: int) -> AbstractContextManager[None]:
            nonlocal left
            own, left = left / n_remaining, left - left / n_remaining
            return progress.step(title, own)

        simulations = self.simulator.simulate(run_of, step)
        self.ledger.save()
        self.result.failures += simulations.failures
        return simulations

    def _finish(
        self, products: Products, run_of: dict[Path, Path], simulations: Simulations, sim_recos: list[Path]
    ) -> None:
        """From one set's selected files to its report, which is written whatever else fails."""
        cuts, unserved = products.config, set(simulations.unserved)
        products.remarks += simulations.remarks
        for remark in simulations.remarks:
            log.warning("%s", remark)
        if sims := list(self._select(cuts, sim_recos, cuts.out / FOLDER).values()):
            served = [path for path, run in run_of.items() if str(run) not in unserved]
            shared = {int(obs_id): others for obs_id, others in simulations.shared.items()}
            self.result.failures += make_store(self.job, products, served, sims, shared, self.chooses_cuts)
        if self.job.reaches("report"):
            self.result.failures += make_report(self.job, products, list(dict.fromkeys(self.result.failures)))

    def _tolerance(self, config: Config) -> float:
        """An efficiency of our own moves a little with each new sub-run, which is no reason to fit the others again."""
        return SAME_EFFICIENCY if config.input.optical_efficiency != self.config.input.optical_efficiency else 0.0

    def _reco_stage(self, config: Config) -> FileStage:
        return reco_stage(config, self.job.optical_efficiency, self._tolerance(config))

    def _fit(self, runs: Sequence[Path], config: Config) -> dict[Path, Path]:
        efficiency, tolerance = self.job.optical_efficiency, self._tolerance(config)
        work = partial(reconstruct, config, options=self.options, optical_efficiency=efficiency, tolerance=tolerance)
        return self._through(self._reco_stage(config), config.out, runs, work) if runs else {}

    def _select(self, cuts: Config, recos: Sequence[Path], out: Path) -> dict[Path, Path]:
        config = dataclasses.replace(cuts, out=out)
        work = partial(
            select, config, options=dataclasses.replace(self.options, scheduler=None), target=self.job.target
        )
        return self._through(select_stage(config, self.job.target), out, recos, work)

    def _through(
        self, stage: FileStage, out: Path, sources: Sequence[Path], work: Callable[[list[Path]], list[Outcome]]
    ) -> dict[Path, Path]:
        """The output of each source that has one, in their order. `work` gets those that are not up to date."""
        outputs = self.ledger.up_to_date(stage, out, sources)
        if pending := [source for source in sources if source not in outputs]:
            seen = {source: stamp_of(source) for source in pending}
            outcomes = work(pending)
            self.ledger.record(stage, out, outcomes, seen)
            outputs |= {outcome.source: outcome.output for outcome in outcomes if outcome.output}
            self.result.failures += [outcome.error for outcome in outcomes if outcome.error]
        self.ledger.save()
        return {source: outputs[source] for source in sources if source in outputs}
