# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run demo install test test-quick lint conformance bench torture docs pictures
.PHONY: test-image windows test-windows

run: .venv/.installed
	@$(BIN)/stanford serve $(ARGS)

demo: .venv/.installed
	@$(BIN)/stanford demo $(ARGS)

install: .venv/.installed

# Many tests wait for a server, so there are more workers than a small computer has cores.
test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 3 --dist loadfile $(ARGS)

test-quick: .venv/.installed-dev
	$(BIN)/python -m pytest -n 3 --dist loadfile --quick $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

conformance: .venv/.installed
	$(BIN)/python scripts/conformance.py $(ARGS)

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

torture: .venv/.installed-dev
	STANFORD_TEST_TORTURE=1 $(BIN)/python -m pytest tests/torture tests/web/admin/test_schemathesis.py \
		tests/access/test_histories.py tests/production/test_series.py \
		tests/production/test_resuming.py $(ARGS)

# Needs root, and Debian's buildah, crun and mmdebstrap.
test-image: .venv/pyvenv.cfg
	$(BIN)/python scripts/image.py

# PYTHON_ZIP names an embeddable Python for 64-bit Windows.
windows: .venv/.installed-dev
	$(BIN)/python scripts/windows.py $(PYTHON_ZIP)

# Needs Debian's wine, wine64 and binutils-mingw-w64-x86-64.
test-windows: .venv/.installed-dev
	$(BIN)/python -m scripts.windows_test $(PYTHON_ZIP)

docs: .venv/.installed
	$(BIN)/python scripts/command_reference.py > docs/reference/commands.md

pictures: .venv/.installed-dev
	$(BIN)/python -m scripts.screenshots

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name it with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: .venv/pyvenv.cfg pyproject.toml constraints.txt
	$(INSTALL) -e . >&2
	@touch $@

.venv/.installed-dev: .venv/pyvenv.cfg pyproject.toml constraints.txt
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/.installed
