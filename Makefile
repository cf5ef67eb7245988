PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8

# Set these on the command line. They are not taken from the environment, where NAME is common.
NAME :=
GRID :=
SETS :=
ARGS :=
OUT := build/sweeps/$(or $(NAME),example)

# Tests run side by side, so each keeps to one core unless told otherwise.
test stress sensitivity: export OPENBLAS_NUM_THREADS ?= 1

# What a finished set-up was made from. The mark is written last, so an interrupted set-up, a
# moved checkout and changed pins all lead to a new one.
MARK := .venv/set-up-from
SOURCE := { pwd -P; cat requirements.txt; }

.DEFAULT_GOAL := reproduce
.PHONY: reproduce test stress lint refresh sweep sensitivity bench site lab setup clean help

reproduce: setup ## (the default) run the notebooks, write figures/ and print the scoreboard
	@$(BIN)/ruinlab reproduce $(NAME)

test: setup ## run the unit tests, and compare notebooks and figures/ with a fresh run
	$(PYTEST) --dist loadscope --nbval --nbval-current-env notebooks tests

stress: setup ## judge thousands of awkward questions, and ask all that the release answered
	$(PYTEST) --dist worksteal --stress tests/stress tests/released tests/models/test_support.py

lint: setup ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

refresh: setup ## rewrite the committed outputs of all notebooks, or of NAME=woo2010
	@$(BIN)/ruinlab refresh $(NAME)

sweep: setup ## sweep a notebook: NAME=... GRID="premium=1.2,1.5 rate=1:2:3" or SETS=file, OUT=folder
	@$(BIN)/ruinlab sweep $(or $(NAME),$(EXAMPLE)) --out "$(OUT)" \
	  $(foreach axis,$(subst $(COMMA) ,$(COMMA),$(GRID)),--grid '$(axis)') \
	  $(if $(SETS),--sets "$(SETS)") $(ARGS)
COMMA := ,
EXAMPLE = albrecher2011_exponential_gaps $(if $(GRID)$(SETS),,--grid premium=1.2,1.5,2)

sensitivity: setup ## check that every numeric parameter of every notebook, or of NAME, matters
	$(PYTEST) tests/notebook/test_sensitivity.py --every-parameter -rP $(if $(NAME),-k $(NAME))

bench: setup ## run the benchmarks, or the one file NAME=workflow
	@$(BIN)/python benchmarks/run.py $(NAME)

site: setup ## build the manual as HTML in build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs \
	  --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

lab: setup ## open the notebooks in JupyterLab
	$(BIN)/jupyter lab notebooks

setup: ## create .venv from the pins, unless that is done
	@{ test -x $(BIN)/python && $(SOURCE) | cmp -s - $(MARK); } || { \
	  $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	    "ruinlab needs Python 3.11 or later: name one, as in make PYTHON=python3.12")' && \
	  echo "Setting up .venv, which takes a few minutes once" && \
	  rm -f $(MARK) && \
	  $(PYTHON) -m venv --clear .venv && \
	  $(PIP) --requirement requirements.txt && \
	  $(PIP) --no-deps --no-build-isolation --editable . && \
	  $(BIN)/python -m compileall -q lib && \
	  $(SOURCE) > $(MARK); }
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

clean: ## remove build/, with the sweeps in it
	rm -rf build

help: ## show this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile
