# NOT RUN: this file has only been checked with actionlint. See docs/internals/platforms.md.
name: Test
on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
permissions:
  contents: read
defaults:
  run:
    shell: bash
env:
  CARGO_INCREMENTAL: "0"

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the API is compared with each released commit
      - uses: ./.github/actions/tools
      - run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq --no-install-recommends microsocks nginx-light pgbouncer postgresql
          scripts/install-checkers
      - run: scripts/test

  macos:
    runs-on: macos-15
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
      - run: ulimit -n 10000 && scripts/test rust python kotlin swift

  windows:
    runs-on: windows-2025
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
      - run: scripts/test rust python
      - run: PROFILE=dev scripts/build kotlin && mvn --batch-mode --quiet --file bindings/kotlin test

  android-emulator:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        api-level: [26, 35]
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
        with:
          targets: x86_64-linux-android
      - name: Let the emulator use the processor's virtualisation
        run: sudo chmod a+rw /dev/kvm
      - uses: reactivecircus/android-emulator-runner@v2
        with:
          api-level: ${{ matrix.api-level }}
          arch: x86_64
          script: scripts/test-android

  ios-simulator:
    runs-on: macos-15
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
        with:
          targets: aarch64-apple-ios-sim x86_64-apple-ios
      - run: scripts/test-ios
