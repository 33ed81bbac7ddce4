name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: bash .ci/run

  # The library's tests alone. The notebooks' stored outputs are those of Linux.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, python: "3.15" }
          - { system: macos-latest, python: "3.11" }
          - { system: windows-latest, python: "3.11" }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install -c requirements.txt -e ".[lab,sbml,dask,site,test]"
      - run: python -m pytest -q -n auto --dist worksteal
        env:
          PYTHONUTF8: "1"  # the tests read the project's own files without naming an encoding
