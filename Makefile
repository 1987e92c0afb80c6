PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SYSTEM_TEST := $(BIN)/pytest -m system

.PHONY: demo test lint figures scorecard bench clean system-packages
.PHONY: test-system test-c test-gnuradio

demo: $(VENV)/.sim
	$(BIN)/chaindec-sim demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

figures scorecard: $(VENV)/.sim
	$(BIN)/chaindec-sim $@

bench: $(VENV)/.bench
	$(BIN)/chaindec-sim bench

# These three need `make system-packages` first.
test-system: $(VENV)/.dev
	$(SYSTEM_TEST)

test-c test-gnuradio: test-%: $(VENV)/.test
	$(SYSTEM_TEST) tests/system/test_$*.py

# For Debian, as root.
system-packages:
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		buildah chromium curl debootstrap fonts-dejavu-core gcc git gnuradio libc6-dev \
		prometheus systemd

# One stamp for each of the package's extras.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

clean:
	rm -rf $(VENV) out
