PYTHON ?= python3
BIN := .venv/bin
FUZZ_SECONDS ?= 180

.PHONY: run test lint bench soak fuzz

run: .venv/.run
	$(BIN)/twistd -n --pidfile= nimd --interface 127.0.0.1 --port 5000 \
		--nim3-port 7849 --hello-port 7654 --ttt-port 5001 --web-port 8080

test: .venv/.dev
	$(BIN)/pytest

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.run
	$(BIN)/python -m benchmarks.compare
	$(BIN)/python -m benchmarks.records

soak: .venv/.run
	$(BIN)/python -m benchmarks.soak

fuzz: .venv/.dev
	$(BIN)/pip install --quiet atheris
	for target in ngp nim3 hello ttt http browser; do \
		$(BIN)/python -m tests.fuzz $$target -max_total_time=$(FUZZ_SECONDS) || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run
