# Needs Python 3.11 or later and a C compiler. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(shell find agents common -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test test-all test-openmpi lint benchmark clean

demo: .venv/with-mpich
	$(BIN)/mpirun -n 14 $(BIN)/python -m launch

test: .venv/with-dev
	$(BIN)/python -m pytest -n 2

test-all: .venv/with-dev
	$(BIN)/python -m pytest -n 2 -m '' --timeout 900

# The tests on real ranks again, with Debian's openmpi-bin in the place of the mpich wheel.
test-openmpi: .venv/with-dev
	TIEFLOW_MPIRUN=mpirun.openmpi MPI4PY_LIBMPI=libmpi.so.40 $(BIN)/python -m pytest -n 2 \
		tests/mpi tests/batch/test_groups.py tests/trial/test_ranks.py

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/with-benchmark
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf .venv build dist *.egg-info
	find agents common -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp per extra of pyproject.toml.
.venv/with-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[mpich,$*]'
	$(BIN)/python -m compileall -q agents common coordinator launch
	touch $@
