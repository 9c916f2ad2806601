PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test

demo: .venv/installed
	$(BIN)/expertgen demo

# The doctor and compileall compile once what each of the tests' processes would compile again.
test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/python -m compileall -q expertgen
	$(BIN)/expertgen doctor > /dev/null & doctor=$$!; $(BIN)/mypy && wait $$doctor
	$(BIN)/pytest -q -n auto --maxprocesses 4

# pip would byte-compile on one core, and the packages' own tests too. Like pip, skip files written for a later Python.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	cd .venv && { bin/python -m compileall -qq -j 0 -x '/tests/' lib || true; }
	touch $@
