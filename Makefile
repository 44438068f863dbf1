VENV ?= .venv
RANKS ?= 4
ARGS ?=
CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda)
ACTIVE = PATH="$(abspath $(VENV))/bin:$$PATH"

.PHONY: run install test lint docs bench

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

docs: install
	$(VENV)/bin/python -m pip install --quiet -r requirements/docs.txt
	$(ACTIVE) python scripts/reference.py
	$(ACTIVE) python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . site

bench: install .venv-peers/installed .venv-taufactor/installed .venv-fans/bin/FANS
	$(ACTIVE) python benchmarks/run.py $(ARGS)

$(VENV)/installed: scripts/install.sh pyproject.toml requirements/wheels.txt requirements/formats.txt requirements/tools.txt
	bash scripts/install.sh "$(VENV)"
	touch $@

.venv-peers/installed: PYTHON = $(VENV)/bin/python
.venv-taufactor/installed: PYTHON = python3
.venv-%/installed: requirements/%.txt | install
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet -r $<
	touch $@

.venv-fans/bin/FANS:
	$(if $(CONDA),,$(error FANS comes from conda-forge. Install micromamba, mamba or conda))
	$(CONDA) create --yes --quiet --prefix ./.venv-fans --override-channels -c conda-forge fans=0.6.2
