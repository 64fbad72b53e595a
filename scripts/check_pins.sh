#!/usr/bin/env bash
# Resolve the pins for other machines than this one, from package metadata alone.
# An install cannot show this: a CPU build of torch requires no Triton, while PyPI's pins its own.
# usage: scripts/check_pins.sh UV [CONSTRAINTS]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
constraints=${2:-$checkout/constraints.txt}
# The oldest macOS for which the pinned torch has a wheel.
export MACOSX_DEPLOYMENT_TARGET=14.0

fail() {
    echo "$platform, Python $python: $1" >&2
    exit 1
}

for platform in x86_64-manylinux_2_28 aarch64-manylinux_2_28 aarch64-apple-darwin; do
    for python in 3.11 3.12 3.13; do
        # Wheels only, so that nobody needs a compiler. Hydra's parser has none, but is pure Python.
        resolved=$("$1" pip compile "$checkout/pyproject.toml" --extra dev --quiet \
            --constraints "$constraints" --python-platform $platform --python-version $python \
            --only-binary :all: --no-binary antlr4-python3-runtime --no-header --no-annotate) ||
            fail "the pins do not resolve"
        if grep -q '^torch==.*+' <<< "$resolved"; then
            fail "the index gave another build of torch than PyPI's"
        fi
        triton=$(grep '^triton==' <<< "$resolved" || echo "no Triton")
        case "$platform $triton" in
            *linux*" triton=="* | *darwin" no Triton") echo "$platform, Python $python: resolves with $triton" ;;
            *) fail "Triton belongs on Linux alone, but this resolves with $triton" ;;
        esac
    done
done
