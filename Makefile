# make                    the example runs, from templates to report
# make RUNS=DIR OUT=DIR   the same for your own runs
# make test | lint | score | bench | display
#
# Each stage compares its inputs and settings with those stored in its outputs, and skips what is up to date.
# So every target here is phony, and a second `make` redoes only what changed. docs/install.md lists the variables.

RUNS = examples
OUT = out
SIMS = $(if $(filter examples,$(RUNS)),examples/simulation)
TRAIN =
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
MAKEFLAGS += --output-sync=target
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
note_outputs = mkdir -p "$(2)"; $(PY) scripts/list_outputs.py $(1) "$(2)" $(FILES) > "$(2)/.outputs"
noted_in = files=(); while IFS= read -r -d '' file; do files+=("$$file"); done < "$(1)/.outputs"; \
	[ $${\#files[@]} -gt 0 ] || { echo "make: no file in $(1) could be made" >&2; exit 1; }
FILES = "$${files[@]}"
training_runs = $(if $(TRAIN),$(call runs_in,TRAIN),files=())

# Exit code 3 means that some files failed. The others go on, and `make` fails once their report is written.
FAILED = "$$OUT/.some-runs-failed"
or_go_on = || { code=$$?; [ $$code -eq 3 ] || exit $$code; mkdir -p "$$OUT"; touch $(FAILED); }

SELECT = $(NAMES:%=select-%)
REPORT = $(NAMES:%=report-%)
DL3 = $(NAMES:%=dl3-%)

.PHONY: all inputs templates calibrations reconstruct reconstruct-sims select report dl3 display
.PHONY: test lint score bench chromium $(SELECT) $(REPORT) $(DL3)

all: report $(if $(SIMS),dl3)
	@for name in $(wordlist 2,$(words $(NAMES)),$(NAMES)) $(firstword $(NAMES)); do \
		echo; echo "== $$name"; cat "$$OUT/$$name/summary.txt"; \
	done
	@[ "$$RUNS" != examples ] || echo "These example runs are simulated. For your own: make RUNS=DIR OUT=DIR"
	@[ ! -e $(FAILED) ] || { echo "make: some files failed (see above); the results cover the others" >&2; exit 3; }

# The environment.

$(PY):
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(PY)
	$(PY) -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS:%=[%])'
	@touch $@

$(VENV)/.developer: pyproject.toml | $(INSTALLED)
	$(PY) -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

# The five stages.

inputs:
	@$(call runs_in,RUNS)
	@rm -f $(FAILED)

templates: $(INSTALLED)
	@$(MODELANA) gen-templates $(MODEL) --jobs $(JOBS)

calibrations: templates
	@$(training_runs); $(MODELANA) calib-likelihood $(FILES) $(MODEL)
	@$(training_runs); $(MODELANA) calib-goodness $(FILES) $(MODEL)

reconstruct: inputs calibrations
	@$(call runs_in,RUNS); \
	$(MODELANA) reconstruct $(FILES) $(MODEL) --out "$$OUT" --jobs $(JOBS) $(or_go_on); \
	$(call note_outputs,reco,$$OUT)

select: $(SELECT)
$(SELECT): select-%: reconstruct
	@echo; echo "== $*: cut flow"
	@$(call noted_in,$$OUT); \
	$(MODELANA) select $(FILES) $(THESE_CUTS) --out "$$OUT/$*" $(or_go_on); \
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

reconstruct-sims: reconstruct
	@$(call runs_in,SIMS); \
	$(MODELANA) reconstruct $(FILES) $(MODEL) --out "$$OUT/sims" --jobs $(JOBS) $(or_go_on); \
	$(call note_outputs,reco,$$OUT/sims)

dl3: $(DL3)
$(DL3): dl3-%: select-% reconstruct-sims
	@$(call noted_in,$$OUT/sims); \
	$(MODELANA) select $(FILES) $(THESE_CUTS) --out "$$OUT/$*/sims" --quiet $(or_go_on); \
	$(call note_outputs,selected,$$OUT/$*/sims)
	@$(call noted_in,$$OUT/$*/sims); \
	$(MODELANA) irf $(FILES) $(THESE_CUTS) --out "$$OUT/$*" $(or_go_on)
	@$(call noted_in,$$OUT/$*); \
	$(MODELANA) export $(FILES) $(THESE_CUTS) --irf "$$OUT/$*/irf.fits.gz" --out "$$OUT/$*/dl3" $(or_go_on)

display: calibrations
	@$(MODELANA) display "$$RUN" --event $(EVENT) $(MODEL) --out "$$OUT"

# For developers. score and bench need the reference data in ../shared/reference.

test: $(VENV)/.developer chromium
	$(PY) -m pytest --numprocesses 2 --dist loadfile $(TESTS)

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

score: calibrations
	$(PY) scripts/score.py $(SCORE)

bench: $(VENV)/.developer
	$(PY) scripts/bench.py $(BENCH)
