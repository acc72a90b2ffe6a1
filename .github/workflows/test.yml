name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - name: Install R, for the manual's recipe
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends r-base-core
      # The tests on real panels are skipped here, because the panels may not be shipped.
      - run: make test
