PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := setup.py $(wildcard torchchan/_kernels/native/*.h torchchan/_kernels/native/*.cpp)
PYTEST := -m pytest -q -n 2 --dist loadfile

.PHONY: demo test pytest lint docs test-compile test-oldest test-sanitize benchmark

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

# The native kernels under AddressSanitizer, built in a copy of the checkout. It needs GCC on Linux.
SANITIZED := build/sanitized
SANITIZE := -fsanitize=address -fno-omit-frame-pointer
test-sanitize: $(VENV)/.installed-dev
	rm -rf $(SANITIZED) && mkdir -p $(SANITIZED)
	tar -c --exclude='*.so' torchchan tests setup.py pyproject.toml README.md | tar -x -C $(SANITIZED)
	cd $(SANITIZED) && export CFLAGS="$(SANITIZE)" CXXFLAGS="$(SANITIZE)" && \
	$(abspath $(BIN))/python setup.py --quiet build_ext --inplace && \
	grep -q __asan_init torchchan/_kernels/native/kernels.portable.so && \
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=. $(abspath $(BIN))/python -m pytest -q -s tests/kernels/test_native.py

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
