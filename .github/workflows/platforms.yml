# What Linux cannot check: the shaders on Metal and on WARP, and builds for the three systems.
name: platforms

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  parity:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, api: metal }
          - { os: windows-latest, api: dx12 } # WARP is the only adapter there.
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      WGPU_BACKEND: ${{ matrix.api }}
    steps:
      - uses: actions/checkout@v5
      - run: rustup update stable
      - run: cargo test --locked --test parity
      - run: "cargo test --locked --test gpu -- parity:: prior:: ranking::"
      - run: cargo run --locked -- devices --check

  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: rustup update stable
      - run: cargo install --locked --path . --root dist --target-dir target
      - run: pipx run maturin build --release --locked --out dist
      - run: |
          dist/bin/als-gpu train data
          pip install dist/*.whl
          python -m als_gpu train data
      - uses: actions/upload-artifact@v4
        with:
          name: als-gpu-${{ matrix.os }}
          path: |
            dist/bin
            dist/*.whl
