name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  study:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - name: Rebuild the study, compare it with the reference, lint and test
        run: .ci/run
      - name: Upload the figures and the report, even if a number moved
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v6
        with:
          name: figures
          path: |
            report.html
            results/paper/figures/
            results/paper/logs/
            results/paper/*.csv
            results/paper/*.md
