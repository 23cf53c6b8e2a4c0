# Each target does its own set-up in .venv. They need Python 3.11 or later and a C compiler.
#
#   make demo        attack an example plant, estimate it in C, and write the firmware's sources
#   make test        the quick tests; those that need a missing tool or log say so and are skipped
#   make test-all    the slow ones too
#   make test-oldest the same, on the oldest version of each dependency that pyproject.toml allows
#   make coverage    the quick tests with the C's assertions on, and the lines that they reach
#   make lint        ruff, mypy, and the order of the layers
#   make bench       every benchmark, or those in SECTIONS="vehicles bank"
#   make figures     the same, and write the figures into docs/
#   make baseline    record the instruction counts and sizes that CI holds the code to
#
# PYSECEST_DATA names the folder of real logs, if you have them: see docs/data.md.

PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
BUILT_FROM = pyproject.toml setup.py $(wildcard csrc/*/*.[ch] pysecest/_mcu/*.h)

export PATH := $(BIN):$(PATH)
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-all test-oldest coverage lint bench figures baseline dev oldest clean

demo: $(VENV)/core.stamp
	mkdir -p build && cd build && "$(BIN)/pysecest" demo

test: dev
	"$(BIN)/pytest" -q -n auto --dist worksteal -m "not slow" $(PYTEST_FLAGS)

test-all: dev
	"$(BIN)/pytest" -q -n auto --dist worksteal $(PYTEST_FLAGS)

# The old packages come first on the path, so that one build of the extensions serves both.
test-oldest: dev oldest
	PYTHONPATH="$(abspath $(VENV))/oldest" $(MAKE) --no-print-directory test-all

# In a copy, since the extensions are built to count, and are slow.
coverage: dev
	rm -rf build/coverage && mkdir -p build/coverage
	git ls-files | tar -cf - -T - | tar -xf - -C build/coverage
	cd build/coverage && export PYTHONPATH="$$PWD" \
	    && CFLAGS="-O0 --coverage -DPSE_CHECKED" python setup.py --quiet build_ext -i -t objects \
	        >build.log 2>&1 \
	    && pytest -q -n auto --dist worksteal -m "not slow" --cov=pysecest \
	        --cov-report=term:skip-covered $(PYTEST_FLAGS) \
	    && gcovr --filter csrc/ --merge-mode-functions=merge-use-line-min --merge-lines \
	        --gcov-ignore-parse-errors=all --txt --print-summary

lint: dev
	"$(BIN)/ruff" format --check .
	"$(BIN)/ruff" check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

bench: dev
	"$(BIN)/python" -m bench $(SECTIONS)

figures: dev
	"$(BIN)/python" -m bench --write $(SECTIONS)

baseline: dev
	"$(BIN)/python" -m bench.gate --write

dev: $(VENV)/dev.stamp

oldest: $(VENV)/oldest.stamp

clean:
	rm -rf "$(VENV)" build dist firmware_sim/build *.egg-info pysecest/*/*.so pysecest/*/*/*.so

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/core.stamp: $(BUILT_FROM) | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/dev.stamp: $(BUILT_FROM) .ci/constraints.txt | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-compile \
	    --constraint .ci/constraints.txt --editable ".[dev]"
	touch $@ $(VENV)/core.stamp

$(VENV)/oldest.stamp: pyproject.toml .ci/oldest.py | $(VENV)/pyvenv.cfg
	"$(BIN)/python" .ci/oldest.py >"$(VENV)/oldest.txt"
	rm -rf "$(VENV)/oldest"
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-compile \
	    --no-warn-conflicts --target "$(VENV)/oldest" --requirement "$(VENV)/oldest.txt"
	touch $@
