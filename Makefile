PYTHON ?= python3
BIN := .venv/bin

# Packages are installed without bytecode, which is quicker. Python must keep what it then compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test soak qualify bench constraints

help: ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /make \1\t/p' Makefile | expand -t 20

demo: .venv/has-all ## Stream a simulated day through the three processes
	$(BIN)/bamstream demo

# The kernels are compiled while the checks run, so that the tests' workers need not each do it.
# There are four workers even on two cores, since many tests wait for other processes.
# BLAS gets one thread, or its idle ones would spin against those workers.
test: .venv/has-dev ## Lint, check types and imports, and run the tests
	$(BIN)/python -c "from bamstream.pipeline import compile_kernels; compile_kernels()" & \
	$(BIN)/ruff check && $(BIN)/ruff format --check && $(BIN)/mypy && $(BIN)/lint-imports; \
	checks=$$?; wait $$! && exit $$checks
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal

soak: .venv/has-dev ## The long tests, and a million frames through serve
	$(BIN)/pytest -m slow
	$(BIN)/python -m benchmarks.endurance

qualify: .venv/has-bench ## Rerun the experiments and rewrite docs/qualification.md
	$(BIN)/python -m tests.qualification

bench: .venv/has-bench ## Measure speed beside the peers
	$(BIN)/python -m benchmarks

constraints: ## Pin the latest versions of everything in constraints.txt
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet --editable ".[dev,bench]"
	build/pins/bin/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# A stamp for each extra that is installed.
.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	@touch $@
