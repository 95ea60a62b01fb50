# The quick tests and the demo on each desktop. Tests that need other people's field data are left out by CI="".
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"] # They get PyMC 5 and PyMC 6.
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      CI: ""
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install --editable ".[dev]"
      - run: python -m pytest -n auto -m "not long and not notebook"
      - run: bayescr demo --out bayescr-demo
