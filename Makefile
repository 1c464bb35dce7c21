PYTHON ?= python3
ARCH :=
BIN := .venv/bin
KERNELS := $(shell find detectors agent/parsing -name '*.py')

.PHONY: run test test-slow lint docs cost bench faults service deb arm oldest clean

run: .venv/built  ## The demo: this host and simulated devices, through a broker to the collector.
	$(BIN)/edgewatch up --demo

test: .venv/built  ## All but the slow tests, in parallel.
	$(BIN)/pytest -n auto --dist worksteal -m "not slow" $(TEST_FLAGS)

# `loadgroup` deals tests out one at a time, so the longest ones start on different workers.
test-slow: .venv/built  ## Browsers, accuracy, failover, the other kernel back ends and a wheel.
	$(BIN)/pytest -n auto --dist loadgroup -m slow $(TEST_FLAGS)

lint: .venv/built
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/built  ## Write the reference of config keys from the settings.
	$(BIN)/python -m edgewatch.config.reference > docs/reference/config-keys.md

cost: .venv/built  ## Beside collectd, River and STUMPY.
	$(BIN)/python -c "import river, stumpy" 2>/dev/null || $(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks.cost

bench: .venv/built  ## Long runs, outside CI.
	$(BIN)/python -m benchmarks.footprint
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.traffic
	$(BIN)/python -m benchmarks.collector_scale
	$(BIN)/python -m benchmarks.fleet
	$(BIN)/python -m benchmarks.causes cost
	$(BIN)/python -m benchmarks.history
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.cores

faults: .venv/built
	$(BIN)/python -m benchmarks.faults
	$(BIN)/python -m benchmarks.failover

deb:  ## The Debian packages, in dist/. ARCH=arm64 or ARCH=armhf builds for another architecture.
	$(PYTHON) packaging/deb.py $(ARCH)

service: .venv/built deb  ## From pip and from the packages, under a real systemd.
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.package

arm: .venv/built  ## The ARM packages, under qemu.
	$(PYTHON) packaging/deb.py armhf
	$(BIN)/python -m benchmarks.arm armhf
	$(PYTHON) packaging/deb.py arm64
	$(BIN)/python -m benchmarks.arm arm64

oldest:  ## The tests of the core, with the oldest libraries that pyproject.toml allows.
	$(PYTHON) -m benchmarks.oldest

# Installing compiles the kernels, so it is repeated when they change.
.venv/built: pyproject.toml setup.py $(KERNELS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "edgewatch needs Python 3.11 or newer")'
	@echo "Installing into .venv and compiling the kernels. This takes four or five minutes."
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

clean:
	rm -rf .venv build dist *.egg-info detectors/kernels/*.so
