name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", threads: 1 }
          - { python: "3.x", threads: 2 }
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: bash .ci/run
        env:
          OPENBLAS_NUM_THREADS: ${{ matrix.threads }}

  # These systems start ordinary kernels, and Windows has no make. `reproduce` fails on a mismatch.
  other-systems:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
          cache: pip
      - run: python -m pip install --constraint requirements.txt --editable ".[test]"
      - run: python -m ruinlab.workflow reproduce
      - run: ruinlab sweep albrecher2011_exponential_gaps --grid "premium=1.2,2" --out build/sweep
      - run: ruinlab plot build/sweep "Figure 2" --out build/figure.png
      - run: pytest tests/workflow/test_sets.py tests/workflow/test_view.py tests/workflow/test_released_folder.py
