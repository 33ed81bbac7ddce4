# Each target sets up .venv by itself, from the versions pinned in requirements.txt.
# ENV=active uses the environment that is already active (conda or a venv) and installs nothing.
PYTHON ?= python3
FORMAT = png
ENV = .venv

ifeq ($(ENV),active)
RUN := python -m
BIN :=
READY :=
else
BIN := $(ENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)/
RUN := $(BIN)python -m
READY := $(ENV)/installed
endif

.DEFAULT_GOAL := help
.PHONY: help figures site lab test lint test-code test-notebooks verify test-slow test-blas test-install benchmark clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-15s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

figures: $(READY) ## Run the stale notebooks and rebuild their figures (FORMAT=pdf, FORCE=1)
	$(RUN) predprey reproduce --out . --format $(FORMAT) $(if $(FORCE),--force)

site: $(READY) ## Write site/: the notebooks, findings and manual as an offline book, with search
	rm -rf build/site
	$(RUN) sphinx -q -W -c docs/site -d build/site/doctrees . build/site/html
	rm -rf site && mv build/site/html site

lab: $(READY) ## Open the notebooks in JupyterLab
	$(RUN) jupyterlab notebooks/index.ipynb --notebook-dir=.

test: lint test-code test-notebooks verify ## Run ruff, mypy, the layer check, pytest, nbval and the scripts

lint: $(READY) ## Only ruff, mypy and the layer check
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(BIN)lint-imports --no-cache

test-code: $(READY) ## Only pytest, without the long sweeps
	$(RUN) pytest -q -n auto --dist worksteal -m "not slow"

test-slow: $(READY) ## The long sweeps: hard models, random cases and whole notebooks
	$(RUN) pytest -q -n auto --dist worksteal -m slow

test-notebooks: $(READY) ## Only nbval: re-run each notebook and compare its outputs
	$(RUN) pytest -q -n auto --dist loadscope --nbval --nbval-current-env notebooks

verify: $(READY) ## Run the script of every verdict, where predprey, z3 and FLINT cannot be imported
	$(BIN)python verify.py

test-blas: $(READY) ## The continuation and delay tests again, on a second BLAS kernel
	$(BIN)python .ci/second_blas.py -q -n auto --dist worksteal tests/continuation tests/numerics \
		$(filter-out tests/continuation/%,$(wildcard tests/*/test_*delay*.py tests/*/*/test_*delay*.py))

test-install: $(READY) ## Install as the README says, and at the lowest versions, and compare verdicts
	$(RUN) pytest -q tests/install.py

benchmark: $(READY) ## Measure speed and memory against peers (installs the peers)
	-$(RUN) pip install -q -c requirements.txt -r benchmarks/requirements.txt
	$(BIN)python benchmarks/run.py

clean: ## Remove caches, so that the next `make figures` runs everything
	rm -rf .predprey .mypy_cache .ruff_cache .pytest_cache .hypothesis build dist site

$(ENV)/installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "predprey needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -d $(BIN) || $(PYTHON) -m venv $(ENV)
	$(RUN) pip install -q -c requirements.txt -e '.[lab,sbml,dask,site,test]'
	touch $@
