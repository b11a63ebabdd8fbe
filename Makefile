PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test deb test-deb lint docs accuracy sensitivity bench soak soak-year

install: .venv/installed

# Debian's python3 comes without ensurepip; any pip on the machine can stand in for it.
.venv/created:
	$(PYTHON) -m venv .venv >/dev/null 2>&1 \
	  || { $(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install -q pip; } \
	  || { echo "Needs Python 3.11 or later with venv; on Debian: apt install python3-venv" >&2; exit 1; }
	@touch $@

.venv/installed-demo: pyproject.toml constraints.txt | .venv/created
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[demo]'
	@touch $@

# The extra `dev` includes `demo`.
.venv/installed: pyproject.toml constraints.txt | .venv/created
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	@touch $@ .venv/installed-demo

demo: .venv/installed-demo
	@exec $(BIN)/rtm10-sim demo --history 7 --speed 200 $(ARGS)

# Many tests mostly wait, hence five workers. An idle one takes tests from a busy one.
test: install
	$(BIN)/pytest -q -n 5 --dist worksteal --ignore tests/package $(ARGS)

deb:
	@packaging/build.sh

test-deb: install deb
	$(BIN)/pytest -q tests/package $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -m tools.config_reference
	$(BIN)/python -m tools.asyncapi
	$(BIN)/python -m tools.alarm_advice

accuracy: install
	$(BIN)/python -m tools.accuracy $(ARGS)

sensitivity: install
	$(BIN)/python -m tools.accuracy.sensitivity $(ARGS)

bench: install
	$(BIN)/python -m tools.bench $(ARGS)

soak: install
	$(BIN)/python -m tools.soak $(ARGS)

soak-year: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tools.soak.year $(ARGS)
