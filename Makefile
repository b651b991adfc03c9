PYTHON ?= python3
VENV ?= .venv
STUDY ?= quick
CORES ?= all
BIN := $(VENV)/bin

.PHONY: study test lint docs pictures bench install lock

study: install
	"$(BIN)/snakemake" --snakefile "$(dir $(firstword $(MAKEFILE_LIST)))Snakefile" --cores $(CORES) --config "study=$(STUDY)"

# The bytecode and the kernels are compiled once, before the many processes that need them.
test: install
	"$(BIN)/python" -m compileall -q stableou
	"$(BIN)/python" -c "import stableou as so; so.fit(so.simulate(so.Parameters(1, [2], 1.5, 1), n=99, rng=1))"
	"$(BIN)/python" -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"
	"$(BIN)/snakemake" --lint

docs: $(VENV)/.docs
	"$(BIN)/mkdocs" build --strict

# Draws the tutorials' pictures again, and runs their notebook.
pictures: install
	REDRAW_DOCS=1 "$(BIN)/python" -m pytest -q tests/test_docs.py -k "tutorials or notebook"

bench: $(VENV)/.peers
	"$(BIN)/python" benchmarks/kernels.py
	"$(BIN)/python" benchmarks/small_studies.py
	"$(BIN)/python" benchmarks/replicates.py
	"$(BIN)/python" benchmarks/skewed.py
	"$(BIN)/python" benchmarks/models.py
	"$(BIN)/python" benchmarks/peaks.py
	"$(BIN)/python" benchmarks/summary.py
	"$(BIN)/python" benchmarks/forecasts.py
	"$(BIN)/python" benchmarks/startup.py
	"$(BIN)/python" benchmarks/portability.py
	"$(BIN)/python" benchmarks/scale.py
	"$(BIN)/python" benchmarks/study.py
	"$(BIN)/python" benchmarks/simdesign.py
	"$(BIN)/python" benchmarks/stress.py

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stableou needs Python 3.11 or later: try make PYTHON=python3.11")'
	"$(PYTHON)" -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[test]"
	touch "$@"

$(VENV)/.dev $(VENV)/.docs $(VENV)/.peers: $(VENV)/.%: $(VENV)/.installed
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	touch "$@"

# Pins every dependency anew, for all platforms. Needs uv.
lock:
	uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" pyproject.toml -o constraints.txt
