PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --dist loadgroup
# Some tests patch the core or read its docstrings, which only the plain files allow.
PLAIN_PYTEST := CHAINDEC_PLAIN=1 $(BIN)/pytest -q
QUICK := not slow and not system and not release
SIM := $(VENV)/.sim $(VENV)/.compiled
# The tests start Python about a hundred times, and each would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-iq demo-radio test lint figures scorecard bench compile clean system-packages release-packages
.PHONY: test-slow test-system test-c test-gnuradio test-modem test-ns3 test-radio test-kills demo-ns3
.PHONY: test-release test-install demo-sionna bench-sionna test-sionna

demo: $(SIM)
	$(BIN)/chaindec-sim demo

demo-iq: $(SIM) $(VENV)/.modem
	$(BIN)/chaindec-sim send docs/img/distance.png --out out/received.png --serve \
		--distance 1 --max-pu-loss 0.5 --flat --plot out/cascade.png

demo-radio: $(SIM) $(VENV)/.radio
	$(BIN)/chaindec-sim testbed README.md --out out/received.md --max-pu-loss 0.3

test: $(VENV)/.test
	$(PYTEST) -m '$(QUICK) and not plain'
	$(PLAIN_PYTEST) -m '$(QUICK) and plain'

test-slow: $(VENV)/.test
	$(PYTEST) -m 'slow and not plain'
	$(PLAIN_PYTEST) -m 'slow and plain'

# It needs `make system-packages` first.
test-system: $(VENV)/.dev
	$(PYTEST) -m system

test-kills: $(VENV)/.test
	KILLS=1000 $(BIN)/pytest -q -m slow tests/controller/service/test_crashes.py -k real_kills

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

figures: $(SIM) $(VENV)/.modem
	$(BIN)/chaindec-sim figures
	$(BIN)/chaindec-sim figures --waveforms

scorecard: $(SIM)
	$(BIN)/chaindec-sim scorecard

bench: $(VENV)/.bench $(VENV)/.compiled
	$(BIN)/chaindec-sim bench

# Sionna and PyTorch take 1.6 GB, so they get an environment of their own.
out/sionna/.installed: pyproject.toml
	$(PYTHON) -m venv out/sionna
	out/sionna/bin/pip install --quiet torch==2.13.0
	out/sionna/bin/pip install --quiet 'sionna-no-rt==2.2.*' --editable '.[sim,modem]'
	touch $@

demo-sionna: out/sionna/.installed
	out/sionna/bin/python deploy/sionna/beside_phone.py docs/img/distance.png --out out/received.png

bench-sionna: out/sionna/.installed
	out/sionna/bin/python deploy/sionna/compare.py

# The next targets need `make release-packages` first.
out/lte_downlink: deploy/ns3/lte_downlink.cc
	mkdir -p out
	$(CXX) -std=c++17 -O1 -o $@ $< $(addprefix -lns3-,core network mobility spectrum lte)

demo-ns3: out/lte_downlink $(SIM)
	$(BIN)/python deploy/ns3/beside_lte.py $<

# Debian's docker-compose is version 1, which cannot read our file.
out/compose/bin/docker-compose:
	micromamba create --quiet --yes --prefix $(CURDIR)/out/compose --channel conda-forge docker-compose

out/actionlint/bin/actionlint:
	micromamba create --quiet --yes --prefix $(CURDIR)/out/actionlint --channel conda-forge actionlint

out/python-oldest/bin/python:
	micromamba create --quiet --yes --prefix $(CURDIR)/out/python-oldest --channel conda-forge python=3.10

out/python-newest/bin/python:
	micromamba create --quiet --yes --prefix $(CURDIR)/out/python-newest --channel conda-forge python

PYTHONS := out/python-oldest/bin/python out/python-newest/bin/python

# One test at a time, since some must keep real time.
test-release: $(VENV)/.dev $(VENV)/.compiled $(PYTHONS) out/compose/bin/docker-compose out/actionlint/bin/actionlint
	$(BIN)/pytest -m release
	SLOTS=50000 $(BIN)/pytest -q tests/test_compiled.py

test-install: $(PYTHONS)
test-c test-gnuradio test-install test-modem test-ns3 test-radio test-sionna: test-%: $(VENV)/.test
	$(BIN)/pytest -m release tests/system/test_$*.py

# For Debian, as root.
APT_INSTALL := DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends

system-packages:
	apt-get update -qq
	$(APT_INSTALL) chromium curl fonts-dejavu-core gcc git libc6-dev

release-packages: system-packages
	$(APT_INSTALL) buildah debootstrap g++ gnuradio libgsl-dev libns3-dev libsoapysdr-dev \
		libsqlite3-dev libzmq3-dev locales prometheus python3-soapysdr systemd

# After an edit the plain files run, until this has compiled them anew. No test waits for it.
compile: $(VENV)/.compiled

$(VENV)/.compiled: $(shell find controller sim_client/world -name '*.py') | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# One stamp for each of the package's extras.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	@echo "Installing. The first time, compiling the core takes a minute or two."
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.compiled

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

clean:
	rm -rf $(VENV) out controller/_compiled
