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

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
