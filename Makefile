# Every target makes the environment that it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
ORACLES := .venv/oracles
INSTALL := -m pip install --quiet --disable-pip-version-check
PINNED := $(INSTALL) --constraint constraints.txt
# OpenMP's idle threads spin, and would take the other worker's core.
PYTEST_ON_TWO := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
UNOPTIMISED := JAX_DISABLE_MOST_OPTIMIZATIONS=true XLA_FLAGS=--xla_cpu_use_fusion_emitters=false

.PHONY: demo docs reference test lint bench test-kills test-oracles test-slow test-torchvision test-tpu

demo: .venv/core
	$(BIN)/jaxeeg train --config demo --workdir runs/demo

# Most tests run tiny programs, and would spend far longer on optimising them.
test: .venv/test
	$(PYTEST_ON_TWO) -m 'optimised and not slow'
	$(UNOPTIMISED) $(PYTEST_ON_TWO) -m 'not optimised and not slow'

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site with a search, in build/site. A warning or a broken link fails it.
docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Writes docs/fields.md and docs/api.md from the docstrings.
reference: .venv/docs
	$(BIN)/python scripts/reference.py

bench: .venv/bench $(ORACLES)/ready
	PYTHONPATH=$(ORACLES) $(BIN)/python -m benchmarks $(ARGS)

# Kills a run at 100 seeded moments; `make test` does a few.
test-kills: .venv/test
	JAXEEG_TEST_KILLS=100 $(BIN)/pytest --numprocesses 2 tests/cli/test_faults.py -k killed_in_every

test-oracles: .venv/test $(ORACLES)/ready
	PYTHONPATH=$(ORACLES) $(BIN)/pytest -k oracle

test-slow: .venv/test
	$(BIN)/pytest -m slow

test-torchvision: .venv-torchvision/ready
	.venv-torchvision/bin/pytest tests/models/test_torchvision.py

test-tpu: .venv-tpu/ready
	.venv-tpu/bin/pytest tests/training/test_tpu_compile.py

%/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxeeg needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $*
.PRECIOUS: %/bin/python

.venv/core: pyproject.toml constraints.txt | .venv/bin/python
	$(BIN)/python $(PINNED) --editable .
	@touch $@

.venv/test: pyproject.toml constraints.txt | .venv/bin/python
	$(BIN)/python $(PINNED) --editable '.[test,lint,docs]'
	@touch $@ .venv/core .venv/docs

.venv/docs: pyproject.toml constraints.txt | .venv/bin/python
	$(BIN)/python $(PINNED) --editable '.[docs]'
	@touch $@ .venv/core

.venv/bench: pyproject.toml constraints.txt | .venv/bin/python
	$(BIN)/python $(PINNED) --editable '.[bench]'
	@touch $@ .venv/core

# Other toolboxes, without their dependencies, whose pins clash with ours.
$(ORACLES)/ready: benchmarks/oracles.txt | .venv/bin/python
	rm -rf $(@D)
	$(BIN)/python $(INSTALL) --no-deps --target $(@D) --requirement $<
	@touch $@

# These two are large, and their versions differ from the pins, so each has its own environment.
.venv-torchvision/ready: pyproject.toml | .venv-torchvision/bin/python
	$(@D)/bin/python $(INSTALL) --editable . pytest huggingface-hub torch==2.14.1 torchvision==0.29.1
	@touch $@

.venv-tpu/ready: pyproject.toml | .venv-tpu/bin/python
	$(@D)/bin/python $(INSTALL) --editable '.[tpu]' pytest
	@touch $@
