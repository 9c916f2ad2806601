PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test

demo: .venv/installed
	$(BIN)/expertgen demo

# The doctor compiles the kernel once, before the test processes would each compile it.
test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/expertgen doctor > /dev/null & doctor=$$!; $(BIN)/mypy && wait $$doctor
	$(BIN)/pytest -q -n auto --maxprocesses 4

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
