# Needs Python 3.11 or later and a C compiler. Everything else goes into VENV.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(shell find agents common -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test test-all test-peers test-openmpi install-newest test-newest test-minimum lint benchmark clean

demo: $(VENV)/with-mpich
	$(BIN)/mpirun -n 14 $(BIN)/python -m launch

# With a worker on each core, BLAS threads would only fight each other.
test: $(VENV)/with-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(TESTS)

test-all: $(VENV)/with-dev $(VENV)/with-peers
	$(BIN)/python -m pytest -n 2 -m '' --timeout 900

# The formats that need pypowsybl or pandapower, and the comparisons with those. They skip without.
test-peers: $(VENV)/with-peers
	$(BIN)/python -m pytest -n 2 tests/balancing/test_peers.py tests/operators/peers

# The tests on real ranks again, with Debian's openmpi-bin in the place of the mpich wheel.
test-openmpi: $(VENV)/with-dev
	TIEFLOW_MPIRUN=mpirun.openmpi MPI4PY_LIBMPI=libmpi.so.40 $(BIN)/python -m pytest -n 2 \
		tests/mpi tests/batch/test_groups.py tests/trial/test_ranks.py \
		tests/masked/test_trials.py::test_on_ranks_with_certificates

# The tests under the newest Python of pyenv, or of NEWEST_PYTHON, with the newest dependencies.
NEWEST_PYTHON ?= $(shell ls -d $${PYENV_ROOT:-~/.pyenv}/versions/3.*[0-9]/bin/python3 | sort -V | tail -1)
IN_NEWEST = VENV=.venv-newest PYTHON=$(or $(NEWEST_PYTHON),$(error Set NEWEST_PYTHON))
install-newest:
	$(MAKE) .venv-newest/with-dev $(IN_NEWEST)

test-newest:
	$(MAKE) test $(IN_NEWEST)

# The tests with the oldest dependencies that pyproject.toml allows. Those need Python 3.11 or 3.12.
test-minimum:
	$(PYTHON) -m venv .venv-minimum
	$(PYTHON) .ci/minimum_versions.py > .venv-minimum/constraints.txt
	$(MAKE) test VENV=.venv-minimum PIP_FLAGS='--constraint .venv-minimum/constraints.txt'

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/with-benchmark
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/balancing.py
	$(BIN)/python benchmarks/batch.py

clean:
	rm -rf $(VENV) .venv-minimum .venv-newest build dist *.egg-info
	find agents common -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp per extra of pyproject.toml.
$(VENV)/with-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable '.[mpich,$*]'
	$(BIN)/python -m compileall -q agents common coordinator launch
	touch $@
