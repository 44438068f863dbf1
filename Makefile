VENV ?= .venv
RANKS ?= 4
ARGS ?=
ACTIVE = PATH="$(abspath $(VENV))/bin:$$PATH"

.PHONY: run install test lint bench

run: install
	$(ACTIVE) mpirun -n $(RANKS) python run_all.py $(ARGS)

install: $(VENV)/installed

test: install
	@bash scripts/install.sh --calculix
	$(ACTIVE) python -m pytest -n 2 --dist loadfile $(ARGS)

lint: install
	$(ACTIVE) ruff check .
	$(ACTIVE) ruff format --check .
	$(ACTIVE) lint-imports --no-cache
	$(ACTIVE) PYTHONPATH="$(VENV)/typing" mypy

bench: install .venv-peers/installed
	$(ACTIVE) python benchmarks/run.py --peers .venv-peers/bin/python $(ARGS)

$(VENV)/installed: scripts/install.sh pyproject.toml requirements/wheels.txt requirements/tools.txt
	bash scripts/install.sh "$(VENV)"
	touch $@

.venv-peers/installed: requirements/peers.txt | install
	$(VENV)/bin/python -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r $<
	touch $@
