# Everything runs in .venv, which the first target that needs it sets up.
SUITABLE = -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
HAS_NUMBA = -c 'import platform as p, sys; \
	sys.exit((p.system(), p.machine()) == ("Darwin", "x86_64") and sys.version_info >= (3, 14))'
PYTHON ?= $(shell for p in python3.11 python3.12 python3.13 python3 python; do \
	$$p $(SUITABLE) && echo $$p && break; done)
BIN = $(if $(filter Windows_NT,$(OS)),Scripts,bin)
RUN = PATH="$$PWD/.venv/$(BIN):$$PATH" python

.PHONY: setup figures reproduce notebooks lab site bench
.PHONY: test test-types test-code test-slow test-toolchain test-other

setup: .venv/installed
	@test -e .git || test -e .dvc/config.local || printf '[core]\n    no_scm = true\n' > .dvc/config.local

# An environment that you made yourself is added to. Only one whose Python is gone starts afresh.
# The packages' own tests are a quarter of their source, and are not worth compiling.
OWN = .venv/$(BIN)/python
$(shell $(OWN) $(SUITABLE) || rm -f .venv/installed)
.venv/installed: requirements.lock pyproject.toml
	@$(OWN) -c '' 2>/dev/null || "$(PYTHON)" $(SUITABLE) || { \
		echo "Python 3.11 or later is needed: make PYTHON=its/path"; exit 1; }
	$(OWN) -c '' 2>/dev/null || "$(PYTHON)" -m venv --clear .venv
	@$(OWN) $(SUITABLE) || { echo ".venv has a Python older than 3.11; move it away"; exit 1; }
	@$(OWN) $(HAS_NUMBA) || { echo "On an Intel Mac, numba needs Python 3.13 or older:" \
		"move .venv away, and run make PYTHON=its/path"; exit 1; }
	@$(OWN) -m pip --version >/dev/null 2>&1 || $(OWN) -m ensurepip
	$(RUN) -m pip install --quiet --constraint requirements.lock uv
	$(RUN) -m uv pip install --quiet --python .venv -r requirements.lock -e .
	-$(RUN) -m compileall -qq -j 0 -x '\btests\b' .venv src pipeline
	touch $@

# Recompute the paper's eight figures with their rates, or else every stage.
figures: STAGES = jump convergence loss_rate blowup
figures reproduce: setup
	@$(RUN) -m pipeline.rerun before
	$(RUN) -m pipeline.recompute $(STAGES)
	@$(RUN) -m pipeline.rerun after

test: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	@$(MAKE) --no-print-directory --jobs 2 test-types test-code

test-types: setup
	$(RUN) -m mypy

test-code test-slow test-toolchain test-other: export PYTHONPATH = $(CURDIR)/tests/quick_start

# A worker takes a whole file at a time, in conftest.py's order.
WORKERS = 2
PYTEST = -m pytest -q -n $(WORKERS) --dist loadfile --no-loadscope-reorder

# The notebooks, and the quick tests.
test-code: setup
	$(RUN) $(PYTEST) -m "not slow and not toolchain" \
		--nbval --nbval-current-env notebooks/*.ipynb tests

# The tests that need many particles, much compiling or other processes.
test-slow: setup
	$(RUN) $(PYTEST) -m "slow and not toolchain"

# Two workers leave no core for a second thread. The two tiers above try the default.
test-toolchain test-other: export HITFIELD_THREADS = 1

# DVC, papermill, nbval, pip, the oldest dependencies, Dask, another processor.
test-toolchain: setup
	$(RUN) -m pytest -q -n $(WORKERS) --dist worksteal -m toolchain

# The library's tests with the lock on another interpreter: make test-other OTHER=its/path
test-other: setup
	$(RUN) -m uv venv --quiet --clear --python "$(OTHER)" build/other
	$(RUN) -m uv pip install --quiet --python build/other -r requirements.lock -e .
	build/other/$(BIN)/python $(PYTEST) -m library

# Store new outputs in the source notebooks, for nbval to check against.
notebooks: setup
	$(RUN) stage.py --refresh

lab: setup
	$(RUN) -m jupyterlab notebooks

# The pages and the executed notebooks as a static site. It runs no notebook.
site: setup
	$(RUN) -m uv pip install --quiet --python .venv -c requirements.lock -r site/requirements.lock
	rm -rf build/site
	$(RUN) -m sphinx --quiet --fail-on-warning --conf-dir site --doctree-dir build/site/doctrees . build/site/html
	@echo "Open build/site/html/index.html"

bench: setup
	-$(RUN) -m uv pip install --quiet --python .venv -c requirements.lock -r benchmarks/requirements.lock
	$(RUN) benchmarks/run.py
