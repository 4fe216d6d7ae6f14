PYTHON ?= python3
BIN := .venv/bin

.PHONY: serve test lint bench lock

serve: .venv/.runtime
	$(BIN)/basketry serve

test: .venv/.development
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.development
	for part in speed curves papers coverage crosscheck report; do $(BIN)/python -m benchmarks $$part || exit; done

lock: $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate --no-header \
		--output-file requirements.lock pyproject.toml

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	touch $@

.venv/.development: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev,hpc,mpi]'
	touch $@ .venv/.runtime
