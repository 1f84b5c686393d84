# Every target sets up what it needs in .venv. Only Python 3.11 or later and make are required.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# In the order of their names, the manual's long examples start early, and both cores finish together.
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder -q --durations 10

.PHONY: demo test test-all lint docs experiments benchmarks constraints

demo: .venv/.plain
	$(BIN)/wavedesign design --gamma 23 --tau 17 -o output/waveform.txt --plot output/waveform.png

test: .venv/.dev
	$(PYTEST) -m 'not thorough'

test-all: .venv/.dev
	$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --site-dir output/manual

experiments: .venv/.plain
	for script in experiments/fig*.py; do $(BIN)/python $$script -o output/experiments || exit; done

benchmarks: .venv/.dev
	$(INSTALL) --group benchmarks
	for name in design random_designs quality tensor protocols sampling walk tensor_walk fitting solver reading images scans models plan; do \
		$(BIN)/python benchmarks/$$name.py || exit; done

constraints: .venv/.dev
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --group dev --group benchmarks --universal \
		--python-version 3.11 --no-header --no-annotate --upgrade -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.dev: .venv/.plain
	$(INSTALL) 'pip>=25.1'
	$(INSTALL) --editable '.[pulseq,hdf5,cluster]' --group dev
	touch $@
