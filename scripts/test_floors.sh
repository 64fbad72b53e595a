#!/usr/bin/env bash
# Run the core tests on the oldest version of each dependency that pyproject.toml allows.
# On Linux that downloads a CUDA build of torch, of about 3 GB.
# usage: scripts/test_floors.sh UV FOLDER
set -euo pipefail
uv=$1 folder=$2
cd "$(dirname "$0")/.."

"$uv" venv --quiet --allow-existing --python 3.11 "$folder"
"$uv" pip compile pyproject.toml --quiet --python "$folder" --resolution lowest-direct \
    --extra neural --extra parquet --extra triton --no-annotate > "$folder/floors.txt"
"$uv" pip install --quiet --python "$folder" --requirements "$folder/floors.txt" \
    hypothesis nltk pandas pytest pytest-xdist --editable .
# Numba's cache is that of another version.
NUMBA_CACHE_DIR=$folder/kernels "$folder/bin/pytest" --quiet \
    --numprocesses auto --maxprocesses 4 \
    tests/test_aligner.py tests/data tests/text tests/modules tests/kernels/test_trials.py \
    tests/structs/test_triton.py tests/models/test_devices.py tests/models/test_fused.py \
    tests/training/test_finetune.py tests/training/test_lightning.py tests/training/test_ranks.py
