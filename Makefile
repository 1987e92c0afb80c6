PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SYSTEM_TEST := $(BIN)/pytest -m system
# The tests start Python about a hundred times, and each would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-iq demo-radio test lint figures scorecard bench clean system-packages
.PHONY: test-slow test-system test-c test-gnuradio test-modem test-ns3 test-radio test-kills demo-ns3
.PHONY: demo-sionna bench-sionna test-sionna

demo: $(VENV)/.sim
	$(BIN)/chaindec-sim demo

demo-iq: $(VENV)/.sim $(VENV)/.modem
	$(BIN)/chaindec-sim send docs/img/distance.png --out out/received.png --serve \
		--distance 1 --max-pu-loss 0.5 --flat --plot out/cascade.png

demo-radio: $(VENV)/.sim $(VENV)/.radio
	$(BIN)/chaindec-sim testbed README.md --out out/received.md --max-pu-loss 0.3

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --dist loadgroup

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -n auto --dist loadgroup -m slow

test-kills: $(VENV)/.test
	KILLS=1000 $(BIN)/pytest -q -m slow tests/controller/service/test_crashes.py -k real_kills

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

figures: $(VENV)/.sim $(VENV)/.modem
	$(BIN)/chaindec-sim figures
	$(BIN)/chaindec-sim figures --waveforms

scorecard: $(VENV)/.sim
	$(BIN)/chaindec-sim scorecard

bench: $(VENV)/.bench $(VENV)/.modem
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

# The next targets need `make system-packages` first.
out/lte_downlink: deploy/ns3/lte_downlink.cc
	mkdir -p out
	$(CXX) -std=c++17 -O1 -o $@ $< $(addprefix -lns3-,core network mobility spectrum lte)

demo-ns3: out/lte_downlink $(VENV)/.sim
	$(BIN)/python deploy/ns3/beside_lte.py $<

# Debian's docker-compose is version 1, which cannot read our file.
out/compose/bin/docker-compose:
	micromamba create --quiet --yes --prefix $(CURDIR)/out/compose --channel conda-forge docker-compose

out/actionlint/bin/actionlint:
	micromamba create --quiet --yes --prefix $(CURDIR)/out/actionlint --channel conda-forge actionlint

test-system: $(VENV)/.dev out/compose/bin/docker-compose out/actionlint/bin/actionlint
	$(SYSTEM_TEST)

test-c test-gnuradio test-modem test-ns3 test-radio test-sionna: test-%: $(VENV)/.test
	$(SYSTEM_TEST) tests/system/test_$*.py

# For Debian, as root.
system-packages:
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		buildah chromium curl debootstrap fonts-dejavu-core g++ gcc git gnuradio libc6-dev \
		libgsl-dev libns3-dev libsoapysdr-dev libsqlite3-dev libzmq3-dev locales prometheus \
		python3-soapysdr systemd

# One stamp for each of the package's extras.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

clean:
	rm -rf $(VENV) out
