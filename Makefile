PYTHON ?= python3
BIN := .venv/bin
NAME ?=
OUT ?= build/sweeps/$(NAME)

# What a finished set-up was made from. The mark is written last, so an interrupted set-up, a
# moved checkout and changed pins all lead to a new one.
MARK := .venv/set-up-from
SOURCE := { pwd -P; cat requirements.txt; }

.PHONY: reproduce test lint refresh sweep sensitivity bench site lab setup clean help

reproduce: setup ## (the default) run the notebooks, write figures/ and print the scoreboard
	@$(BIN)/ruinlab reproduce $(NAME)

test: setup ## run the unit tests, and compare notebooks and figures/ with a fresh run
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadscope --nbval notebooks tests

lint: setup ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

refresh: setup ## rewrite the committed outputs of all notebooks, or of NAME=woo2010
	@$(BIN)/ruinlab refresh $(NAME)

bench: setup ## run the benchmarks, or the one file NAME=workflow
	@$(BIN)/python benchmarks/run.py $(NAME)

site: setup ## build the manual as HTML in build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site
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
	  $(SOURCE) > $(MARK); }
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

clean: ## remove build/, with the sweeps in it
	rm -rf build

help: ## show this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile
