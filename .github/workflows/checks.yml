name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  PIP_CONSTRAINT: ${{ github.workspace }}/constraints.txt
  PIP_BUILD_CONSTRAINT: ${{ github.workspace }}/constraints.txt

jobs:
  make:
    name: make ${{ matrix.targets }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        # Together, the last three are `make test-all`.
        include:
          - targets: lint lint-workflow
            tools: true
          - targets: test-full # on testcontainers, as Docker runs here
          - targets: test-extended
            tools: true
            packages: kcat prometheus
          - targets: test-containers
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: "17"
      - name: Install packages from Ubuntu
        if: matrix.packages
        run: sudo apt-get update -qq && sudo apt-get install -y -qq --no-install-recommends ${{ matrix.packages }}
      - name: Install micromamba
        if: matrix.tools
        uses: mamba-org/setup-micromamba@v2
      - name: Install tools from conda-forge
        if: matrix.tools
        run: |
          micromamba create -y -q -p "$RUNNER_TEMP/tools" --override-channels -c conda-forge --file .ci/tools.txt
          echo "$RUNNER_TEMP/tools/bin" >>"$GITHUB_PATH"
      - run: make ${{ matrix.targets }}
