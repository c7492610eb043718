name: Tools
description: Installs Rust, Python and Java at the versions that the project is tested with.
inputs:
  targets:
    description: Rust targets besides the runner's own, parted by spaces
    default: ""
runs:
  using: composite
  steps:
    - uses: actions/setup-python@v6
      with:
        python-version: "3.13"
    - uses: actions/setup-java@v5
      with:
        distribution: temurin
        java-version: "17"
    - shell: bash
      env:
        TARGETS: ${{ inputs.targets }}
      run: |
        rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt
        rustup default 1.95
        for target in $TARGETS; do rustup target add "$target"; done
