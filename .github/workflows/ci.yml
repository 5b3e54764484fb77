name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - id: build
        uses: actions/cache/restore@v4
        with:
          path: ~/.cache/hpcms
          key: hpcms-ubuntu-24.04-${{ hashFiles('jobs/pins/*', 'jobs/install.sh') }}
          # Firedrake's build outlasts a change of the other packages.
          restore-keys: hpcms-ubuntu-24.04-
      - run: make install
      # Saved now, so that a failing test does not cost the next run a build.
      - if: steps.build.outputs.cache-hit != 'true'
        uses: actions/cache/save@v4
        with:
          path: ~/.cache/hpcms
          key: ${{ steps.build.outputs.cache-primary-key }}
      - run: .ci/run
