# Everything runs in .venv, which the first target that needs it sets up.
PYTHON ?= $(shell command -v python3.11 >/dev/null && echo python3.11 || echo python3)
RUN = PATH="$$PWD/.venv/bin:$$PATH" python

.PHONY: setup reproduce test test-toolchain notebooks lab bench

setup: .venv/installed
	@test -e .git || test -e .dvc/config.local || printf '[core]\n    no_scm = true\n' > .dvc/config.local

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN) -m pip install --quiet --constraint requirements.lock uv
	$(RUN) -m uv pip install --quiet --python .venv --compile-bytecode -r requirements.lock -e .
	touch $@

reproduce: setup
	$(RUN) -m dvc repro --force

test: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	$(RUN) -m pytest -q -n 2 -m "not toolchain"
	$(RUN) -m pytest -q -n 2 --dist loadscope --nbval --nbval-current-env notebooks/*.ipynb

# The slow tests: DVC, papermill, nbval, pip, a Dask cluster, and compiling for another processor.
test-toolchain: setup
	$(RUN) -m pytest -q -n 2 -m toolchain

# Store new outputs in the source notebooks, for nbval to check against.
notebooks: setup
	$(RUN) stage.py --refresh

lab: setup
	$(RUN) -m jupyterlab notebooks

bench: setup
	-$(RUN) -m uv pip install --quiet --python .venv -c requirements.lock -r benchmarks/requirements.lock
	$(RUN) benchmarks/run.py
