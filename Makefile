# Each target makes what it needs in .venv. Only Python 3.11 or later and make must be there.

PYTHON ?= $(firstword $(shell for name in python3.11 python3 python3.12 python3.13 python3.14; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done))
VENV ?= .venv
BIN := $(VENV)/bin
# The tests with a broker mostly wait, so four workers suit even two cores.
WORKERS ?= 4
# A file's tests share brokers, so they stay together. tests/conftest.py puts the long files first.
PYTEST := $(BIN)/python -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder
BENCHMARKS := audit engine held page paper quality reading serve service

# pip would compile every module that it installs. Python compiles the few that are used, as it imports them.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

.PHONY: help demo test test-full test-extended test-containers test-all lint lint-workflow
.PHONY: bench soak fuzz install kernels constraints clean

help:
	@echo "make demo      a local Kafka, the service and generated points, end to end"
	@echo "make test      the quick tests; they need only Python, and start a real Kafka"
	@echo "make test-all  also the slow ones, and those that need a container engine, Chromium, Maven, kcat, kubectl and promtool"
	@echo "make lint      ruff, mypy and the import rules"
	@echo "make bench     the service's speed beside Kafka's own"
	@echo "make bench-X   another benchmark: $(BENCHMARKS)"
	@echo "make soak      a long run under random faults"
	@echo "make fuzz      feed the decoders hostile bytes"
	@echo "ARGS=... passes arguments on, as in: make demo ARGS=--serve, which ends on the live page"

demo: $(VENV)/.has-local $(if $(filter --serve,$(ARGS)),$(VENV)/.has-web)
	$(BIN)/coca-stream demo $(ARGS)
	@echo "This puts coca-stream on your PATH: . $(BIN)/activate"

test: kernels
	$(PYTEST) --ignore tests/extended -m "not slow" $(ARGS)

test-full: kernels
	$(PYTEST) --ignore tests/extended $(ARGS)

test-extended: kernels $(VENV)/.has-extended
	$(PYTEST) tests/extended --ignore tests/extended/containers $(ARGS)

# One worker: these tests share an image and the ports 8080 and 9092.
test-containers: kernels
	$(BIN)/python -m pytest tests/extended/containers $(ARGS)

test-all: test-full test-extended test-containers

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-workflow:
	actionlint .github/workflows/*.yml

bench: bench-service

soak: kernels
	$(BIN)/python -m tests.soak $(ARGS)

bench-page: $(VENV)/.has-extended

bench-%: kernels
	$(BIN)/python -m benchmarks.$* $(ARGS)

fuzz: $(VENV)/.has-test $(VENV)/.has-fuzz
	$(BIN)/python -m tests.fuzz $(ARGS)

# Once, and not in each of the processes that follow.
kernels: $(VENV)/.has-test
	$(BIN)/coca-stream compile

# All that the checks need, in one run of pip.
install: | $(BIN)/pip
	$(INSTALL) --editable ".[test,lint,extended]"
	@touch $(addprefix $(VENV)/.has-,local web test lint extended)

constraints: | $(BIN)/pip
	$(BIN)/python .ci/pin.py

clean:
	rm -rf build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
	find benchmarks coca_stream tests -name __pycache__ -prune -exec rm -rf {} +

.NOTPARALLEL:

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Found no Python 3.11 or later. Name one: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

# The package, editable, with one extra.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing coca-stream[$*] into $(VENV), once"
	@$(INSTALL) --editable ".[$*]"
	@touch $@
