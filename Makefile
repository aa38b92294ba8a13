# make                    the example runs, from templates to report
# make RUNS=DIR OUT=DIR   the same for your own runs, with the simulations that they need and a DL3 store
# make test | lint | score | bench | display
#
# Each stage compares its inputs and settings with those stored in its outputs, and skips what is up to date.
# So every target here is phony, and a second `make` redoes only what changed. docs/install.md lists the variables.

RUNS = examples
OUT = out
SIMS = $(if $(filter examples,$(RUNS)),examples/simulation)
TRAIN =
EVENTS = 10000
TRAIN_EVENTS = 30000
WORK =
INSTRUMENT =
CONFIG = std.yaml
CUTS = $(if $(filter std.yaml,$(CONFIG)),std.yaml faint.yaml loose.yaml best.yaml,$(CONFIG))
JOBS = $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
EXTRAS =
PYTHON = python3
VENV = .venv
RUN = examples/simulation/gamma.root
EVENT = 17

SHELL := bash
.SHELLFLAGS := -ec
MAKEFLAGS += --no-print-directory
# Folders reach the recipes through the environment, so that any character in a name is safe.
export RUNS OUT SIMS TRAIN WORK INSTRUMENT RUN

PY = $(VENV)/bin/python
MODELANA = $(VENV)/bin/modelana
INSTALLED = $(VENV)/.installed$(addprefix -,$(EXTRAS))
MODEL = --config $(CONFIG) $${WORK:+--work "$$WORK"} $${INSTRUMENT:+--instrument "$$INSTRUMENT"}

# A set of cuts is named after its config, and its results go to a folder of that name.
NAMES = $(basename $(notdir $(CUTS)))
ifneq ($(words $(NAMES)),$(words $(sort $(NAMES))))
$(error two configs in CUTS have the same name, and would share a folder: $(CUTS))
endif
THESE_CUTS = --config $(foreach config,$(CUTS),$(if $(filter $*,$(basename $(notdir $(config)))),$(config)))

# The shell array `files` passes from step to step.
# $(call runs_in,VARIABLE) fills it with the runs in the folder that the variable names.
runs_in = files=(); shopt -s nullglob; \
	for file in "$$$(1)"/*.{root,h5,hdf5,simtel,simtel.gz,simtel.zst,simhess,simhess.gz}; do \
		case $$file in *.reco.root | *.selected.root) ;; *) files+=("$$file") ;; esac; \
	done; \
	[ $${\#files[@]} -gt 0 ] || { echo "make: $(1)=$$$(1) is not a folder with ROOT, DL1 or sim_telarray runs" >&2; exit 1; }
# $(call note_outputs,KIND,FOLDER) lists what a stage made of them, and $(call noted_in,FOLDER) fills it from that list.
note_outputs = mkdir -p "$(2)"; $(PY) scripts/list_outputs.py $(1) "$(2)" $(FILES) > "$(2)/.outputs"; \
	[ "$$RUNS" != examples ] || touch "$(2)/.example"
read_files = files=(); while IFS= read -r -d '' file; do files+=("$$file"); done <
noted_in = $(read_files) "$(1)/.outputs"; \
	[ $${\#files[@]} -gt 0 ] || { echo "make: no file in $(1) could be made" >&2; exit 1; }
FILES = "$${files[@]}"
# $(call ask,QUESTION) fills it with the answer of scripts/plan_make.py.
ask = $(call runs_in,RUNS); answer=$$(mktemp); trap 'rm -f "$$answer"' EXIT; \
	$(PY) scripts/plan_make.py $(1) $(CONFIG) "$$WORK" "$$INSTRUMENT" $(FILES) > "$$answer"; $(read_files) "$$answer"
OWN_RUNS = $(if $(filter examples,$(RUNS)),,yes)

# Exit code 3 means that some files failed. The others go on, and `make` fails once their report is written.
FAILED = "$$OUT/.some-runs-failed"
or_go_on = || { code=$$?; [ $$code -eq 3 ] || exit $$code; mkdir -p "$$OUT"; touch $(FAILED); }

SELECT = $(NAMES:%=select-%)
REPORT = $(NAMES:%=report-%)
DL3 = $(NAMES:%=dl3-%)

CHAIN = all templates calibrations reconstruct select report dl3 display
.PHONY: $(CHAIN) chosen inputs simulations reconstruct-sims test lint score bench chromium $(SELECT) $(REPORT) $(DL3)
.DEFAULT_GOAL = all

# The environment.

$(PY):
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(PY)
	$(PY) -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS:%=[%])'
	@touch $@

$(VENV)/.developer: pyproject.toml | $(INSTALLED)
	$(PY) -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

ifeq ($(OWN_RUNS) $(origin CONFIG),yes file)

# With no CONFIG, the runs choose it.

$(CHAIN): chosen
	@:

chosen: $(INSTALLED)
	@$(call ask,config); \
	echo "make: going by the runs, $${files[*]}"; \
	$(MAKE) $(filter $(CHAIN),$(or $(MAKECMDGOALS),all)) $(FILES)

else

all: report $(if $(SIMS)$(filter-out 0,$(EVENTS)),dl3)
	@for name in $(wordlist 2,$(words $(NAMES)),$(NAMES)) $(firstword $(NAMES)); do \
		echo; echo "== $$name"; cat "$$OUT/$$name/summary.txt"; \
	done
	@[ "$$RUNS" != examples ] || echo "These example runs are simulated. For your own: make RUNS=DIR OUT=DIR"
	@[ ! -e $(FAILED) ] || { echo "make: some files failed (see above); the results cover the others" >&2; exit 3; }

# The five stages.

# What the example left in OUT would pass for the user's own results.
inputs:
	@$(call runs_in,RUNS)
	@rm -f $(FAILED)
	@shopt -s nullglob; \
	[ "$$RUNS" = examples ] || for marker in "$$OUT"/{*/sims/,*/,}.example; do \
		folder=$${marker%/*}; [ -e "$$marker" ] || continue; \
		if [ "$$folder" = "$$OUT" ]; then \
			echo "make: removed the example's results from $$OUT"; \
		else \
			[ -z "$$(echo "$$folder"/dl3/*40001*)" ] || rm -r "$$folder/dl3"; \
			rm -f "$$folder"/{irf.fits.gz,irf.png,report.html,summary.txt}; \
		fi; \
		$(read_files) "$$folder/.outputs"; \
		rm -f -- $(FILES) "$$folder/.outputs" "$$marker"; rmdir "$$folder" 2> /dev/null || true; \
	done

templates: $(INSTALLED)
	@$(MODELANA) gen-templates $(MODEL) --jobs $(JOBS)

# An instrument for which none ships learns from simulated gamma rays, and takes its hadrons from the runs.
calibrations: templates
	@$(if $(TRAIN),$(call runs_in,TRAIN),$(if $(and $(OWN_RUNS),$(filter-out 0,$(TRAIN_EVENTS))),$(simulate_training),files=())); \
	$(MODELANA) calib-likelihood $(FILES) $(MODEL); \
	$(MODELANA) calib-goodness $(FILES) $${copied:+--background "$${copied[@]}"} $(MODEL)

simulate_training = $(call ask,training); \
	viewcone=$${files[0]}; folder=$${files[1]}; copied=("$${files[@]:2}"); files=(); \
	[ -z "$$folder" ] || echo "make: no calibration ships for this instrument, so one is made from simulated gamma rays"; \
	for run in "$${copied[@]}"; do \
		name=training$$(($${\#files[@]} + 1)); files+=("$$folder/$$name.sim.root"); \
		$(MODELANA) simulate --like "$$run" --events $$(($(TRAIN_EVENTS) / $${\#copied[@]})) --viewcone $$viewcone \
			--name $$name $(MODEL) --out "$$folder" --jobs $(JOBS); \
	done

reconstruct: inputs calibrations
	@$(call runs_in,RUNS); \
	$(MODELANA) reconstruct $(FILES) $(MODEL) --out "$$OUT" --jobs $(JOBS) $(or_go_on); \
	$(call note_outputs,reco,$$OUT)

select: $(SELECT)
$(SELECT): select-%: reconstruct
	@$(call noted_in,$$OUT); \
	flow=$$($(MODELANA) select $(FILES) $(THESE_CUTS) --out "$$OUT/$*") $(or_go_on); \
	printf '\n== %s: cut flow\n%s\n' $* "$$flow"; \
	$(call note_outputs,selected,$$OUT/$*)

# From selected events to results. Simulations have no excess, and runs that point straight at the target have no
# reflected regions: `excess` says so, and the report stands all the same.

report: $(REPORT)
$(REPORT): report-%: select-%
	@$(call noted_in,$$OUT/$*); \
	answer=$$($(MODELANA) report $(FILES) $(THESE_CUTS) --out "$$OUT/$*") $(or_go_on); \
	{ \
		case $$answer in Significance*) $(MODELANA) excess $(FILES) $(THESE_CUTS) || true ;; esac; \
		echo "$$answer"; \
	} > "$$OUT/$*/.summary"; \
	mv "$$OUT/$*/.summary" "$$OUT/$*/summary.txt"

# Responses come from SIMS, or else from a simulation of each observation. Runs that are simulations give none.

SIMULATED = "$$OUT/sims/.inputs"
if_simulated = [ -s $(SIMULATED) ] || exit 0

simulations: reconstruct
	@mkdir -p "$$OUT/sims"; : > $(SIMULATED)
ifneq ($(SIMS),)
	@$(call runs_in,SIMS); printf '%s\0' $(FILES) > $(SIMULATED)
else
	@$(call ask,responses); set -- $(FILES); \
	[ $$# -gt 0 ] || echo "make: no run is an observation, so there is no DL3 store"; \
	while [ $$# -gt 0 ]; do \
		if $(MODELANA) simulate --like "$$2" --events $(EVENTS) --name "$$1" $(MODEL) --out "$$OUT/sims" --jobs $(JOBS); \
		then printf '%s\0' "$$OUT/sims/$$1.sim.root" >> $(SIMULATED); else touch $(FAILED); fi; \
		shift 2; \
	done
endif

reconstruct-sims: simulations
	@$(if_simulated); $(read_files) $(SIMULATED); \
	$(MODELANA) reconstruct $(FILES) $(MODEL) --out "$$OUT/sims" --jobs $(JOBS) $(or_go_on); \
	$(call note_outputs,reco,$$OUT/sims)

dl3: $(DL3)
$(DL3): dl3-%: select-% reconstruct-sims
	@$(if_simulated); $(call noted_in,$$OUT/sims); \
	$(MODELANA) select $(FILES) $(THESE_CUTS) --out "$$OUT/$*/sims" --quiet $(or_go_on); \
	$(call note_outputs,selected,$$OUT/$*/sims); \
	$(call noted_in,$$OUT/$*/sims); \
	$(MODELANA) irf $(FILES) $(THESE_CUTS) --out "$$OUT/$*" $(or_go_on); \
	$(call noted_in,$$OUT/$*); \
	$(MODELANA) export $(FILES) $(THESE_CUTS) --irf "$$OUT/$*/irf.fits.gz" --out "$$OUT/$*/dl3" $(or_go_on)

display: calibrations
	@$(MODELANA) display "$$RUN" --event $(EVENT) $(MODEL) --out "$$OUT"

endif

# For developers. score and bench need the reference data in ../shared/reference.

test: $(VENV)/.developer chromium
	$(PY) -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(TESTS)

# The report's tests drive a browser, which pip cannot install.
chromium:
	@if command -v chromium > /dev/null; then :; \
	elif [ "$$(id -u)" -eq 0 ] && command -v apt-get > /dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends chromium > /dev/null; \
	else echo "make: chromium is not installed, so the report's browser tests will be skipped"; fi

lint: $(VENV)/.developer
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

score: calibrations $(VENV)/.developer
	$(PY) scripts/score.py $(SCORE)
	$(PY) scripts/score_north.py $(SCORE_NORTH)
	$(PY) scripts/score_simulation.py $(SCORE_SIMULATION)

bench: $(VENV)/.developer
	$(PY) scripts/bench.py $(BENCH)
