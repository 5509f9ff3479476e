PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
STEPS ?= 100000
PROMISE_STEPS ?= 20000
SEED ?= 1
# Bytecode is kept whatever the environment says, or each of many processes would compile it anew.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-all bench soak fuzz lint format schema migration release-files lock

run: $(READY)  ## Serve the demo; pass flags with ARGS="--port 8001"
	-@$(BIN)/duebook graphiql install
	@exec $(BIN)/duebook serve --demo $(ARGS)

test: $(READY)  ## Run the quick tests on an embedded PostgreSQL
	$(PYTEST) -m "not heavy" $(ARGS)

test-all: $(READY)  ## Also run the slow tests, and those that need Chromium, npm, PgBouncer or mypy
	$(PYTEST) $(ARGS)

bench: $(READY)  ## Measure speed beside the peers; needs npm, wrk and pgbench
	npm install --silent --prefix .peers node@22 postgraphile@5
	$(BIN)/python -m benchmarks.speed $(ARGS)

soak: $(READY)  ## Run the simulation and the promises for longer: STEPS=5000 PROMISE_STEPS=2000 SEED=7
	$(BIN)/python -m tests.simulation --steps $(STEPS) --seed $(SEED)
	$(BIN)/python -m tests.promises --steps $(PROMISE_STEPS) --seed $(SEED)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: $(READY)  ## Send the odd values and run Schemathesis; takes SEED=1 and EXAMPLES=100
	FUZZ=1 $(BIN)/python -m pytest -p tests.bad_input.fuzz_counts --numprocesses 2 --dist worksteal \
		tests/bad_input/fuzz_schema.py tests/bad_input/test_bad_input_*.py $(ARGS)

format: $(READY)
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format --quiet .

schema: $(READY)  ## Rewrite schema.graphql from the code
	$(BIN)/duebook schema > schema.graphql.new && mv schema.graphql.new schema.graphql

migration: $(READY)  ## Draft the next migration from the models: NAME="Add a column"
	$(BIN)/python -m tools.migration "$(NAME)"

release-files: $(READY)  ## Store this version's backup and schema, which later versions are tested against
	$(BIN)/python -m tools.release_files

lock: $(READY)  ## Pin the dependencies of pyproject.toml again
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --group dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Duebook needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv ..."
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --disable-pip-version-check --requirement requirements.lock
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --editable .
	@touch $@
