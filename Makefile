PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt

# Without cached bytecode, every process that a test starts would parse Numba and torch anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test docs lint

demo: .venv/.train
	$(BIN)/qenvs train fcfs-exp --algo ppo --out runs/demo --overwrite --no-rank
	$(BIN)/qenvs compare fcfs-exp --jobs 300000 \
		--policies agent:runs/demo,lookahead,fpi,lwl,jsq,sita-e,round-robin,rnd-uniform

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# mypy and import-linter see baselines/ and training/ under qenvs only in the built wheel.
lint: .venv/.dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build dist
	$(BIN)/python -m build --quiet --wheel
	$(BIN)/python -m zipfile --extract dist/*.whl build/unpacked
	cd build/unpacked && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache qenvs
	cd build/unpacked && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache
	$(BIN)/python .ci/documented_calls.py build/unpacked

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.train: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[train]"
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[train,cluster,dev]"
	touch $@ .venv/.train
