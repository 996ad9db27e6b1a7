# Every target sets up .venv by itself. Only Python 3.11+ and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

# A backend chosen for scripts would leave the notebooks without their figures.
unexport MPLBACKEND

.DELETE_ON_ERROR:
.PHONY: help reports paper verify lab test lint pins

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1|\2/p' Makefile | awk -F'|' '{printf "%-14s%s\n", $$1, $$2}'

reports: $(READY) ## Run the notebooks, small, into reports/quick
	$(BIN)/nccmethods reproduce $(ARGS)

paper: $(READY) ## Run them at the paper's size into reports/paper
	$(BIN)/nccmethods reproduce --profile paper $(ARGS)

verify: $(READY) ## Run them at the paper's size into reports/rerun, and compare with reports/paper
	$(BIN)/nccmethods reproduce --profile paper --out reports/rerun $(ARGS)
	$(BIN)/nccmethods verify reports/rerun

lab: $(READY) ## Open the notebooks in JupyterLab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks $(ARGS)

# nbval needs each notebook's cells in one process and in order, hence loadfile.
test: export OMP_NUM_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
test: lint ## Run ruff, mypy, pytest and nbval
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile \
		--nbval --nbval-current-env notebooks tests nccmethods $(ARGS)

lint: $(READY) ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pins: $(READY) ## Record the versions in .venv in constraints.txt
	{ sed -n '/^#/p' constraints.txt; $(BIN)/pip freeze --exclude-editable; } > $(VENV)/pins
	mv $(VENV)/pins constraints.txt

# The pins are those of the committed results. A platform that they do not fit gets pip's choice.
$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: name yours, as in make PYTHON=python3.12"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e ".[dev]" || \
		{ echo "The pinned versions could not be installed. Trying without them."; \
		  $(BIN)/pip install -q --disable-pip-version-check -e ".[dev]"; }
	@# Otherwise the first notebook would build matplotlib's font cache, and say so in its output.
	$(BIN)/python -c "import matplotlib.font_manager"
	touch $@
