"""An encoder's work on a corpus, on disk, for a run that was stopped or for another model."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import torch
from jaxtyping import Float
from numpy import ndarray

from synalign import __version__
from synalign.checkpoint import save_tensors
from synalign.data.indexer import IndexedCorpus
from synalign.data.transfers import Pending
from synalign.distributed import ranks
from synalign.errors import input_error
from synalign.modules.evidence import Evidence
from synalign.text.io.output import make_folder

Cells = Float[ndarray, " cell"]


class EncoderCache:
    """Keeps the calibration and each chunk's similarities in `cache_dir`, if there is one."""

    def __init__(self, cache_dir: str | None, data: IndexedCorpus, evidence: Evidence) -> None:
        self._evidence, self._folder = evidence, None
        if cache_dir is not None:
            encoder, text = evidence.encoder, data.indexer.text
            folding = text.lowercase, text.normalize, text.edition
            key = __version__, data.corpus.as_read.fingerprint(), folding
            digest = hashlib.sha256(repr((key, encoder.fingerprint, encoder.precision)).encode())
            network = evidence.content().get("network", {})
            for tensor in (
                torch.from_numpy(data.usable),
                *encoder.tuned.values(),
                *network.values(),
            ):
                digest.update(tensor.numpy().tobytes())
            self._folder = make_folder(Path(cache_dir, f"encoder-{digest.hexdigest()[:32]}"))

    def load_calibration(self) -> bool:
        """Tell whether an earlier run's calibration was there, and is now in the evidence."""
        state = ranks.from_leader(self._read("calibration") if ranks.is_leader() else None)
        if state is not None:
            self._evidence.restore(state)
        return state is not None

    def store_calibration(self) -> None:
        """Keep the evidence's maps and weights."""
        if ranks.is_leader():
            self._write("calibration", self._evidence.tensors())

    def chunk(self, number: int, start: Callable[[int], Pending[Cells]]) -> Pending[Cells]:
        """Return a chunk's similarities, which are computed and kept if they are not there."""
        if self._folder is None:
            return start(number)
        name = f"{self._maps_digest}-{number}"
        if (stored := self._read(name)) is not None:
            return stored["cells"].numpy
        finish = start(number)

        def keep() -> Cells:
            self._write(name, {"cells": torch.from_numpy(cells := finish())})
            return cells

        return keep

    @cached_property
    def _maps_digest(self) -> str:
        maps = self._evidence.tensors().get("maps", torch.zeros(0))
        return hashlib.sha256(maps.numpy().data).hexdigest()[:8]

    def _read(self, name: str) -> dict[str, torch.Tensor] | None:
        if self._folder is None or not (self._folder / name).exists():
            return None
        try:
            return torch.load(self._folder / name, weights_only=True)
        except Exception:  # Damage can surface as nearly any error of pickle or torch.
            raise input_error(
                self._folder, None, "this cache entry is damaged: delete it"
            ) from None

    def _write(self, name: str, tensors: dict[str, torch.Tensor]) -> None:
        if self._folder is not None:
            save_tensors(tensors, self._folder / name)
