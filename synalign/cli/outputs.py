"""Writing all the outputs of a run in one pass over the corpus."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass

from synalign.analysis.metrics import percent
from synalign.cli.formats import FORMATS
from synalign.data.encoder import EncodedCorpus, Skipped
from synalign.errors import SynalignError
from synalign.models.base import AlignmentModel
from synalign.pipeline import Pipeline
from synalign.text.output import line_writer

logger = logging.getLogger(__name__)

CHUNK_PAIRS = 25_000


@dataclass(frozen=True)
class Outputs:
    """Files, and the format of each."""

    files: list[str]
    formats: list[str]

    @classmethod
    def of(cls, main: str | None, main_format: str, more: dict[str, str], model: str) -> "Outputs":
        """Check the formats against the model that will fill them."""
        wanted = [(main_format, main)] * bool(main) + list(more.items())
        for name, _ in wanted:
            if name not in FORMATS:
                raise SynalignError(f"unknown format {name!r} (choose from {', '.join(FORMATS)})")
            if name == "biparse" and not AlignmentModel.named(model).has_biparses:
                raise SynalignError(f"{model} makes no biparses: use --model sbitg")
            if name == "phrases" and not AlignmentModel.named(model).has_phrases:
                raise SynalignError(f"{model} aligns no phrases: use --model dependency_phrase")
        return cls([str(file) for _, file in wanted], [name for name, _ in wanted])

    def write(self, pipeline: Pipeline, corpora: Iterable[EncodedCorpus], skipped: Skipped) -> None:
        """Align, and write all files, or none if anything fails."""
        chunks = (
            (data, range(start, min(start + CHUNK_PAIRS, len(data.corpus))))
            for data in corpora
            for start in range(0, len(data.corpus) if self.files else 0, CHUNK_PAIRS)
        )
        inverted = productions = 0
        with ExitStack() as stack:
            writers = [stack.enter_context(line_writer(file)) for file in self.files]
            for data, pairs in chunks:
                if self.formats == ["pharaoh"]:
                    writers[0](pipeline.pharaoh_lines(data, pairs, skipped))
                    continue
                results = pipeline.alignments(data, pairs, skipped)
                for number, result in enumerate(results, data.corpus.first_line + pairs.start):
                    for name, write in zip(self.formats, writers, strict=True):
                        write(FORMATS[name](result, number))
                    if result.biparse:
                        inverted += result.biparse.inverted
                        productions += result.biparse.inverted + result.biparse.straight
        if productions:
            logger.info(
                "%.1f%% of the binary productions are inverted", percent(inverted, productions)
            )
