"""The pairs of a corpus that have gold, with the source's trees, to align from a checkpoint."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.harness import CorpusFolder
from synalign.checkpoint import Checkpoint
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.links.sets import GoldLinks, Link, read_gold


class ScoredPairs(NamedTuple):
    """Pairs, and the gold of each."""

    pairs: list[Pair]
    gold: list[GoldLinks]

    @classmethod
    def of(cls, corpus: CorpusFolder, part: Literal["dev", "test"]) -> "ScoredPairs":
        """Read the dev pairs, or the test pairs that come after them."""
        gold = read_gold(corpus.path / f"{part}.gold").pairs
        first = len(read_gold(corpus.gold).pairs) if part == "test" else 0
        pairs = Inputs(**corpus.files(trees=[0])).read_pairs()
        chosen = [one for one in list(zip(gold, pairs, strict=False))[first:] if one[0].possible]
        return cls([pair for _, pair in chosen], [links for links, _ in chosen])

    def links(self, checkpoint: Path, decodings: list[dict[str, Any]]) -> list[list[list[Link]]]:
        """Align once for each set of changes to the checkpoint's `decode` keys."""
        pipeline = Checkpoint.load(checkpoint).pipeline
        data = IndexedCorpus(Corpus.of(self.pairs), pipeline.indexer)
        decoders = [replace(pipeline.decoder, **changes) for changes in decodings]
        return pipeline.links_by(decoders, data, np.arange(len(self.pairs)))
