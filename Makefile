PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
BIN := .venv/bin
# pip leaves bytecode to the first import, which is much quicker, but only if it may be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick test-slow test-debian test-oldest test-newest lint docs
demo: .venv/.runtime
	@$(BIN)/tdroute demo

test: .venv/.dev
	$(BIN)/tdroute compile
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

# The solver against its oracles, a load, a cycle, and the public surface.
QUICK := tests/model tests/solver/test_kernels.py tests/planning/test_routing.py tests/planning/test_points.py \
	tests/planning/test_street_rules.py tests/jobs/test_importing.py tests/repository/test_sql.py \
	tests/project/test_surface.py tests/project/test_reference.py
test-quick: .venv/.dev
	$(BIN)/tdroute compile
	$(BIN)/pytest -n auto --dist worksteal $(QUICK) $(ARGS)

test-slow: .venv/.dev
	$(BIN)/tdroute compile
	$(BIN)/pytest -n auto --dist worksteal -m slow $(ARGS)

test-debian: .venv/.dev tests/web/node_modules
	TDROUTE_TEST_POSTGRES_BIN=/usr/lib/postgresql/15/bin $(BIN)/pytest -n auto --dist worksteal -m '' $(ARGS)

# Each keeps its own compiled code, since another Numba would overwrite that of .venv.
test-oldest test-newest: test-%: .venv-%/.dev
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-$*/numba .venv-$*/bin/pytest -n auto --dist worksteal $(ARGS)

docs: .venv/.dev
	TDROUTE_REWRITE_DOCS=1 $(BIN)/pytest -m '' tests/project/test_reference.py tests/project/test_docs.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

tests/web/node_modules: tests/web/package.json
	npm install --silent --no-package-lock --ignore-scripts --prefix tests/web
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tdroute needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/pip
	@echo 'Installing tdroute and its libraries into .venv. This takes about a minute, once.'
	@$(BIN)/pip install --quiet --no-compile --editable '.[geo,web]'
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/.runtime

# The lowest versions that a user's install may have, under the newest test tools that go with them.
# Protobuf is left open, since one of those tools needs an older one than the newest.
.venv-oldest/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet uv
	$(@D)/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct pyproject.toml \
		--extra geo --extra plot --extra dask --extra web --no-emit-package protobuf --output-file $(@D)/lowest.txt
	$(@D)/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/lowest.txt --editable '.[dev]'
	@touch $@

.venv-newest/.dev: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@
