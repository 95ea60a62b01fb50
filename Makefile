# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long test-pairs test-notebooks lowest lint notebooks docs benchmark

demo: $(VENV)/.installed
	$(BIN)/bayescr demo --out bayescr-demo

# The quick tests, which fit every model.
test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto -m "not long and not notebook"

# Here and below, ONLY="trap or dippers" picks some by name.
test-long: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto -m long -k "$(ONLY)"

# A study for each pair of features and options. `test-long` covers the same pairs, several to a study.
test-pairs: $(VENV)/.installed-dev
	BAYESCR_EVERY_PAIR=1 $(BIN)/python -m pytest -n auto tests/pairs -k "$(ONLY)"

test-notebooks: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto -m notebook -k "$(ONLY)"

# Tests with the oldest version of each library that pyproject.toml allows.
lowest: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[dev]"
	.venv-lowest/bin/python -m pytest -n auto -m "not notebook"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs the course again and stores its outputs.
notebooks: $(VENV)/.installed-dev
	$(BIN)/python tests/notebook_runner.py notebooks/*.ipynb notebooks/*/*.ipynb

# Builds the manual. A warning or a broken link fails it.
docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site
	@echo "Open site/index.html"

# Needs JAGS, the reference data and an idle machine. ONLY="startup peers" picks some.
benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

# Debian's Python lacks ensurepip, so there the system's pip fills the environment.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(VENV)/.installed-benchmark: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[benchmark]"
	touch $@
