PYTHON ?= python3
BIN := .venv/bin
NEWEST_BIN := .venv/newest/venv/bin
ON_EVERY_CORE := --numprocesses auto --dist worksteal
# Prints the files that `nimd bundle` carries. mypy reports only on those that it is given.
BUNDLED := from nimd.course.bundle.contents import sources; \
	print(*sources(["nimd.cli.check", "nimd.cli.grade", "nimd.cli.autograder"]))
FUZZ_SECONDS ?= 180

.PHONY: run test test-fast test-floor test-newest test-bundle coverage lint deploy-test bench soak \
	fuzz clean

run: .venv/.run
	$(BIN)/twistd -n --pidfile= nimd --interface 127.0.0.1 --port 5000 \
		--nim3-port 7849 --hello-port 7654 --ttt-port 5001 --web-port 8080

test: .venv/.dev
	$(BIN)/pytest $(ON_EVERY_CORE)

test-fast: .venv/.dev
	$(BIN)/pytest $(ON_EVERY_CORE) -m 'not slow'

# The quick tests, with the oldest Twisted that pyproject.toml allows put first on the path.
test-floor: .venv/floor/.installed
	PYTHONPATH=$(CURDIR)/.venv/floor $(BIN)/pytest $(ON_EVERY_CORE) -m 'not slow'

# The quick tests, on the newest Python to be had. `rm -r .venv/newest` makes it look again.
test-newest: .venv/newest/.installed
	@if [ -d $(NEWEST_BIN) ]; then \
		$(NEWEST_BIN)/python --version && $(NEWEST_BIN)/pytest $(ON_EVERY_CORE) -m 'not slow'; \
	else \
		echo 'test-newest is skipped: it needs micromamba or a python3.N on the PATH'; \
	fi

# What `nimd bundle` writes, on a Python 3.10 that has nothing installed.
test-bundle: .venv/.dev
	@python=$$(.ci/oldest-python "$(CURDIR)/.venv/oldest") && if [ -n "$$python" ]; then \
		"$$python" --version && NIMD_BUNDLE_PYTHON="$$python" $(BIN)/pytest $(ON_EVERY_CORE) \
			tests/course/test_bundle.py tests/course/test_autograder.py; \
	else \
		echo 'test-bundle is skipped: it needs micromamba or python3.10 on the PATH'; \
	fi

coverage: .venv/.dev
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest $(ON_EVERY_CORE)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --python-version 3.10 --no-warn-return-any $$($(BIN)/python -c '$(BUNDLED)')
	$(BIN)/lint-imports --no-logo

# As root. The first run fetches a small Debian into ~/.cache/nimd.
deploy-test: .venv/.dev
	$(BIN)/python -m tests.deploy.image
	$(BIN)/pytest --verbose tests/deploy/scenarios.py

bench: .venv/.run
	$(BIN)/python -m benchmarks.compare $(if $(AGAINST),--against $(AGAINST))
	$(BIN)/python -m benchmarks.records
	$(BIN)/python -m benchmarks.tournament
	$(BIN)/python -m benchmarks.tournament --memory 4
	$(BIN)/python -m benchmarks.restart
	$(BIN)/python -m benchmarks.grade

soak: .venv/.run
	$(BIN)/python -m benchmarks.soak

fuzz: .venv/.dev
	$(BIN)/pip install --quiet atheris
	targets=$$($(BIN)/python -m tests.fuzz) && for target in $$targets; do \
		$(BIN)/python -m tests.fuzz $$target -max_total_time=$(FUZZ_SECONDS) || exit; \
	done

clean:
	rm -rf .venv .coverage .coverage.* .fuzz .hypothesis .import_linter_cache .mypy_cache \
		.pytest_cache .ruff_cache _trial_temp* dist
	find . \( -name __pycache__ -o -name dropin.cache \) -prune -exec rm -rf {} +

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run

.venv/floor/.installed: .venv/.dev
	rm -rf $(@D)
	$(BIN)/pip install --quiet --no-deps --target $(@D) \
		"twisted==$$(sed -n 's/.*"twisted>=\(.*\)".*/\1/p' pyproject.toml)"
	touch $@

.venv/newest/.installed: pyproject.toml .ci/newest-python
	rm -rf $(@D)
	python=$$(.ci/newest-python "$(CURDIR)/$(@D)/conda") && if [ -n "$$python" ]; then \
		"$$python" -m venv $(@D)/venv && \
		$(NEWEST_BIN)/pip install --quiet --editable '.[dev]' && \
		touch $@; \
	fi
