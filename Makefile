PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := setup.py $(wildcard torchchan/_kernels/native/*.h torchchan/_kernels/native/*.cpp)
PYTEST := -m pytest -q -n 2 --dist loadfile

.PHONY: demo test pytest lint docs test-compile test-oldest benchmark

demo: $(VENV)/.installed
	$(BIN)/torchchan demo

test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(MAKE) --no-print-directory -j 3 lint docs pytest

pytest: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build/html

# Every kind of layer under torch.compile, and every file of layers/ under Inductor. 'make test' runs a few of them.
test-compile: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 -m "" tests/test_compile.py

# The suite on the oldest versions that pyproject.toml accepts. It downloads several GB.
test-oldest: $(VENV)-oldest/.installed
	OMP_NUM_THREADS=1 $(VENV)-oldest/bin/python $(PYTEST)

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml constraints.txt $(NATIVE)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt $(NATIVE)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)-oldest/.installed: pyproject.toml constraints-oldest.txt $(NATIVE)
	$(OLDEST_PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/pip install --quiet -c constraints-oldest.txt -e . pytest pytest-xdist hypothesis
	touch $@
