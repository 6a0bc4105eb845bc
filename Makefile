PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: install demo test test-slow lint bench bytecode check-install

install: .venv/.installed bytecode

demo: .venv/.installed
	$(BIN)/sorter demo

bench: .venv/.installed
	$(BIN)/sorter bench

test: .venv/.installed-dev bytecode
	$(PYTEST) -m "not slow"

test-slow: .venv/.installed-dev bytecode
	$(PYTEST) -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: .venv/.installed-dev
	$(BIN)/python .ci/check_install.py

# Every process starts faster with it, and Python may be set to write none itself.
bytecode: | $(BIN)/pip
	@$(BIN)/python -m compileall -q sorter drivers models

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and \
		"Python 3.11 to 3.14 is needed; name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed
