PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install demo man test test-lowest check lint bench
.DELETE_ON_ERROR:

# An editable install leaves out the man pages and completions that a wheel brings along.
link = mkdir -p .venv/share/$2 && ln -sf "$(CURDIR)"/man/$1/* .venv/share/$2

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[mpich]"
	$(call link,man1,man/man1)
	$(call link,bash,bash-completion/completions)
	$(call link,zsh,zsh/site-functions)
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/sheet-ic -n 20 --box 7 --wdm-mass 250eV | $(BIN)/sheet-run -o demo/final.hdf5
	$(BIN)/sheet-power demo/final.hdf5 --mesh 32
	$(BIN)/sheet-classify demo/final.hdf5
	$(BIN)/sheet-project demo/final.hdf5 --pixels 600 | $(BIN)/sheet-plot -o demo/density.png
	@echo "The picture is demo/density.png."

man: install
	$(BIN)/python man/generate.py

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 -m "not long"

# The tests on the lowest versions that pyproject.toml allows, in an environment of their own.
# The man pages are left out: they follow the wording of the newest typer.
LOWEST ?= .lowest
TESTS ?= -n 2

test-lowest:
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --editable ".[mpich,dev]" \
		$$(sed -n 's/^ *"\([a-z0-9]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml)
	$(LOWEST)/bin/pytest -q --deselect tests/test_docs.py::test_man_pages $(TESTS)

# Too long for `make test`: some tests, and whole runs against GADGET-4's tables and each other.
check: .venv/installed-dev
	$(BIN)/pytest -q -n 2 -m long
	$(MAKE) -k -C examples/checks

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers have an environment of their own. REFERENCE=FOLDER adds the whole runs, and
# GADGET4=EXECUTABLE times GADGET-4 beside them (docs/performance.md).
PEERS ?= .peers
PEERS_PYTHON := $(PEERS)/bin/python

$(PEERS)/installed:
	test -x $(PEERS_PYTHON) || $(PYTHON) -m venv $(PEERS)
	$(PEERS_PYTHON) -m pip install --quiet pysco-nbody pytreegrav Pylians
	touch $@

bench: .venv/installed $(PEERS)/installed
	@$(BIN)/python -m benchmarks.mesh $(PEERS_PYTHON)
	@$(BIN)/python -m benchmarks.hernquist $(PEERS_PYTHON)
	@$(if $(REFERENCE),$(BIN)/python -m benchmarks.runs $(REFERENCE) \
		$(if $(GADGET4),--gadget4 $(GADGET4)))
	@$(BIN)/python -m benchmarks.release
	@$(BIN)/python -m benchmarks.scaling
	@$(BIN)/python -m benchmarks.analysis $(PEERS_PYTHON) $(if $(REFERENCE),--reference $(REFERENCE))
	@$(BIN)/python -m benchmarks.maps
	@$(BIN)/python -m benchmarks.pieces
	@$(BIN)/python -m benchmarks.reading
	@$(BIN)/python -m benchmarks.kernels
