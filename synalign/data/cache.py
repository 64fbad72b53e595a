"""Indexed corpora on disk, named by the content of their files, for many jobs to share."""

import hashlib
import json
import logging
import os
import secrets
import shutil
from pathlib import Path

import numpy as np
from numpy import ndarray

from synalign import __version__
from synalign.data.corpus import Corpus, Side
from synalign.data.forest import Forest
from synalign.data.sequences import Sequences
from synalign.data.tokenized import read_tokenized
from synalign.errors import input_error
from synalign.text.inputs import Inputs
from synalign.text.io.archives import suffix_inside
from synalign.text.io.options import ReadOptions
from synalign.text.io.output import make_folder
from synalign.text.io.pipes import copy_of
from synalign.text.tokens import Raw

logger = logging.getLogger(__name__)

# Part of the key, so that an entry which holds other arrays or other tokens is never found.
_LAYOUT = 3
_TREE_SEQUENCES = "labels", "fine_tags", "relations"


def read_corpus(inputs: Inputs, raw: Raw, cache: str | None, pieces: bool = False) -> Corpus:
    """Return the corpus, from the cache if it is there. A pipe without a copy bypasses it.

    An entry is written under a private name and then renamed. So readers never see half of one,
    and of several writers the first wins.
    """
    files = [file and (copy_of(file) or file) for file in inputs.text_files]
    readable = all(Path(file).is_file() and os.access(file, os.R_OK) for file in files if file)
    if cache is None or not readable:
        return _read(inputs, raw, pieces)
    reading = raw, inputs.encoding, inputs.columns, suffix_inside(inputs.bitext or "")
    key = json.dumps([__version__, _LAYOUT, *reading, [file and _digest(file) for file in files]])
    entry = make_folder(Path(cache)) / hashlib.sha256(key.encode()).hexdigest()[:32]
    if entry.is_dir():
        logger.info("reading the indexed corpus from %s", entry)
    else:
        _store(_read(inputs, raw, pieces), entry)
    try:
        return Corpus(_load(entry / "source"), _load(entry / "target"))
    except (OSError, ValueError, EOFError):
        raise input_error(entry, None, "this cache entry is damaged: delete it") from None


def _read(inputs: Inputs, raw: Raw, pieces: bool) -> Corpus:
    pairs = inputs.read_pairs(raw, pieces)  # Checks the choice of files, and reads nothing yet.
    is_plain = not (raw or inputs.source_trees or inputs.target_trees or "-" in inputs.files())
    if is_plain and inputs.source and inputs.target:
        options = ReadOptions(inputs.encoding, pieces=pieces)
        return read_tokenized(inputs.source, inputs.target, options)
    return Corpus.of(pairs)


def _digest(file: str) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _store(corpus: Corpus, entry: Path) -> None:
    private = entry.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        for name, side in zip(("source", "target"), corpus.sides, strict=True):
            _save(side, make_folder(private / name))
        private.rename(entry)
    except OSError as error:
        if not entry.is_dir():
            raise input_error(entry.parent, None, f"cannot write here: {error.strerror}") from None
    finally:
        shutil.rmtree(private, ignore_errors=True)


def _save(side: Side, folder: Path) -> None:
    arrays: dict[str, ndarray | None] = {"text": side.text, "text_offsets": side.text_offsets}
    sequences = {"words": side.words}
    if side.trees:
        sequences |= {name: getattr(side.trees, name) for name in _TREE_SEQUENCES}
        arrays |= {"parents": side.trees.parents, "heads": side.trees.heads}
    for name, one in sequences.items():
        (folder / f"{name}.json").write_text(json.dumps(one.types))
        arrays |= {name: one.items, f"{name}_offsets": one.offsets}
    for name, values in arrays.items():
        if values is not None:
            np.save(folder / name, values)


def _load(folder: Path) -> Side:
    def mapped(name: str) -> ndarray:
        # Copy-on-write, since Numba would compile its kernels anew for read-only arrays.
        return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="c"))

    def sequences(name: str) -> Sequences:
        types = json.loads((folder / f"{name}.json").read_text())
        return Sequences(types, mapped(name), mapped(f"{name}_offsets"))

    trees = None
    if (folder / "parents.npy").exists():
        heads = mapped("heads") if (folder / "heads.npy").exists() else None
        labels, *more = map(sequences, _TREE_SEQUENCES)
        trees = Forest(labels, mapped("parents"), heads, *more)
    return Side(sequences("words"), mapped("text"), mapped("text_offsets"), trees)
