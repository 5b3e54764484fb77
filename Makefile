# Every target first installs whatever is missing.
SHELL := bash
ENV := . jobs/env.sh &&
RANKS ?= 2
CASE ?= cases/plaque.yaml
# Open MPI refuses more ranks than cores unless told otherwise; other MPIs ignore this.
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

QUICK := $(ENV) python -m pytest -q -m "not validation and not mpi"
# These tests need one core each, so the two lanes run side by side. All others get both cores.
LANE_1 := tests/test_flow_convergence.py tests/test_iterative.py
LANE_2 := tests/case $(patsubst %,tests/test_%.py,accuracy formats ode_orders periodic report studies vessels)

.PHONY: run test lane-1 lane-2 lint validate benchmark install

run: install
	$(ENV) mpirun -n $(RANKS) python -m hpcms $(CASE) $(or $(ARGS),--resume)

test: install
	$(MAKE) --no-print-directory --jobs=2 lane-1 lane-2
	$(QUICK) $(addprefix --ignore=,$(LANE_1) $(LANE_2))
	$(ENV) timeout 300 mpirun -n 2 python -m pytest -q --with-mpi -m mpi tests/test_collective.py -p no:cacheprovider

lane-1 lane-2: lane-%: install
	$(QUICK) $(LANE_$*)

lint: install
	$(ENV) ruff check . && ruff format --check . && mypy && lint-imports

validate: install
	$(ENV) python -m pytest -v -rP --durations=0 -m validation $(ARGS)

benchmark: install
	$(ENV) jobs/benchmark/run.sh $(ARGS)

install:
	@jobs/install.sh
