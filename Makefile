# Every target first installs whatever is missing.
SHELL := bash
ENV := . jobs/env.sh &&
RANKS ?= 2
LANES ?= 2
CASE ?= cases/plaque.yaml
# A case that is named keeps its own controller.
AUTO := $(if $(filter file,$(origin CASE)),--set macro.controller=auto)
# Open MPI refuses more ranks than cores unless told otherwise; other MPIs ignore this.
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
# Checks run on one node, and start hundreds of jobs. Each would probe for networks for a second.
test validate: export OMPI_MCA_pml := ob1
test validate: export OMPI_MCA_btl := ^ofi,uct,openib
test validate: export OMPI_MCA_osc := ^ucx

PYTEST := $(ENV) python -m pytest -q
PLAIN := -m "not (flow or ranks or mpi or validation)"
INPUT_TESTS := tests/case tests/mesh tests/waveforms
VALIDATE = $(ENV) PYTHONPATH=$$PYTHONPATH:$$PWD/tests python -m pytest -p ledger -m validation $(ARGS)

.PHONY: run test docs lint validate benchmark bytecode install
.PHONY: test-ranks test-flow test-rest test-input test-mpi

run: install
	$(ENV) mpirun -n $(RANKS) python -m hpcms $(CASE) $(AUTO) $(or $(ARGS),--resume)

# Two parts run at a time, the longest first. The markers are in setup.cfg.
test: bytecode
	$(MAKE) --no-print-directory --jobs=2 test-ranks test-flow test-rest test-input test-mpi

test-ranks:
	$(PYTEST) -m "ranks and not validation"

test-flow:
	$(PYTEST) -m "flow and not validation"

test-rest:
	$(PYTEST) $(PLAIN) $(addprefix --ignore=,$(INPUT_TESTS))

test-input:
	$(PYTEST) $(PLAIN) $(INPUT_TESTS)

# Its ranks share the cores with another part, and so must not spin while they wait.
test-mpi:
	$(ENV) OMPI_MCA_mpi_yield_when_idle=1 timeout 300 mpirun -n 2 \
		python -m pytest -q --with-mpi -m mpi -p no:cacheprovider

docs: install
	$(ENV) mkdocs build --strict --quiet

lint: install
	$(ENV) ruff check . && ruff format --check . && mypy && lint-imports

# Checks that have passed on the same files are not repeated; see tests/ledger.py.
validate: bytecode
	$(MAKE) --no-print-directory --keep-going --jobs=$(LANES) $(addprefix validate-,$(shell seq $(LANES))); \
	status=$$?; $(VALIDATE) --tally; exit $$status

validate-%:
	$(VALIDATE) -v -rPf --durations=0

benchmark: install
	$(ENV) jobs/benchmark/run.sh $(ARGS)

# Where Python may not write it by itself, every job would compile the package again.
bytecode: install
	@$(ENV) python -m compileall -q hpcms

install:
	@jobs/install.sh
