"""Gold without a corpus, and an encoder's work on it, which is done once."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import numpy as np
import torch

from synalign.analysis.metrics import score_links
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.similarities import SimilarityTable
from synalign.decode.decoder import Decoder
from synalign.pipeline import Pipeline
from synalign.text.io.options import ReadOptions
from synalign.text.links.rows import read_gold_rows
from synalign.text.links.sets import GoldLinks

TEST_SETS = ("fr", "ro", "zh", "ja")
# In choosing settings, Japanese counts as much as this many of XL-WA's ten languages.
JAPANESE_WEIGHT = 2


@dataclass
class GoldSet:
    """The rows of one file."""

    name: str
    corpus: Corpus
    gold: list[GoldLinks]

    @classmethod
    def read(cls, file: Path, every: int = 1) -> "GoldSet":
        """Take one row in `every`."""
        pairs, gold = read_gold_rows(file, ReadOptions())
        return cls(file.stem, Corpus.of(pairs[::every]), gold[::every])

    def indexed(self, pipeline: Pipeline, grids: Sequence[torch.Tensor]) -> IndexedCorpus:
        """Return the pairs with their similarities."""
        data = IndexedCorpus(self.corpus, pipeline.indexer)
        data.similarities = SimilarityTable(self.corpus.lengths, data.usable, grids[0].shape[2:])
        data.similarities.cells(data.usable)[:] = torch.cat([one.flatten() for one in grids])
        return data

    def encoded(self, pipeline: Pipeline, work: Path) -> IndexedCorpus:
        """Do that with the pipeline's encoder, or with its work from an earlier run."""
        content = pipeline.evidence.content()
        key = hashlib.sha256(
            f"{content['fingerprint']} {content['precision']} {self.corpus.fingerprint()}".encode()
        )
        for tensor in (*content["tuned"].values(), *content.get("network", {}).values()):
            key.update(tensor.numpy().tobytes())
        if not (file := work / f"{self.name}-{key.hexdigest()[:16]}").exists():
            with torch.no_grad():
                grids = pipeline.evidence.similarities(self.corpus, range(len(self.corpus)))
            torch.save([grid.clone() for grid in grids], file)
        return self.indexed(pipeline, torch.load(file))

    def errors(
        self, pipeline: Pipeline, data: IndexedCorpus, decoders: Sequence[Decoder]
    ) -> list[float]:
        """Return the AER under each decoder."""
        cuts = pipeline.links_by(decoders, data, np.arange(len(self.gold)))
        return [score_links(self.gold, links).aer for links in cuts]


def dev_sets(folder: Path, every: int = 1) -> list[GoldSet]:
    """Return XL-WA's dev sets, and last a quarter of the Japanese one, whose pairs are long."""
    files = sorted((folder / "xlwa-dev").glob("*.tsv"))
    japanese = GoldSet.read(folder / "standard" / "ja-dev.tsv", 4 * every)
    return [*(GoldSet.read(file, every) for file in files), japanese]


def test_sets(folder: Path) -> list[GoldSet]:
    """Return the sets that papers report."""
    return [GoldSet.read(folder / "standard" / f"{name}.tsv") for name in TEST_SETS]


def dev_mean(errors: Sequence[float]) -> float:
    """Return the figure by which settings are chosen."""
    return mean([*errors[:-1], *[errors[-1]] * JAPANESE_WEIGHT])
