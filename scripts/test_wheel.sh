#!/usr/bin/env bash
# Build the wheel, install it in a new environment, and run it outside the checkout.
# usage: scripts/test_wheel.sh PYTHON   (one that has the `build` package)
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$1" -m build --outdir dist "$checkout" > build.log 2>&1 || { cat build.log; exit 1; }
"$1" -m venv venv
venv/bin/pip install --quiet --constraint "$checkout/constraints.txt" dist/*.whl
sample=$(echo venv/lib/*/site-packages/synalign/data/sample)

venv/bin/synalign align -s "$sample/corpus.en" -t "$sample/corpus.fr" -o links.txt
test "$(grep -c - links.txt)" -eq "$(wc -l < "$sample/corpus.en")"
venv/bin/synalign train hydra.run.dir=run > trained.txt
venv/bin/synalign eval checkpoint=run/model.ckpt | diff - trained.txt
venv/bin/synalign score "$sample/dev.gold" links.txt | diff - trained.txt
venv/bin/synalign info "$sample"/../../ready_made/multilingual.ckpt > info.txt
grep -q "tuned weights" info.txt
echo "The wheel works outside the checkout."
