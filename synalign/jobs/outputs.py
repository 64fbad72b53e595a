"""Writing all the outputs of a run in one pass over the corpus."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from tqdm import tqdm

from synalign.analysis.metrics import percent
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.skipped import Skipped
from synalign.distributed import ranks
from synalign.errors import SynalignError
from synalign.jobs.formats import FORMATS
from synalign.models.base import AlignmentModel
from synalign.pipeline import Pipeline
from synalign.text.bitext import Pair
from synalign.text.io.lines import pass_over
from synalign.text.io.output import immediate_line_writer, line_writer
from synalign.text.trees.tree import Tree

logger = logging.getLogger(__name__)

T = TypeVar("T")
Chunk = tuple[IndexedCorpus, range]
CHUNK_PAIRS = 25_000


def chunk_pairs(pipeline: Pipeline) -> int:
    """Return how many pairs a rank gets at a time. An encoder is slow, so it gets fewer."""
    return CHUNK_PAIRS // 10 if pipeline.evidence else CHUNK_PAIRS


class _Lines(NamedTuple):
    by_file: list[list[str]]
    skipped: Skipped
    productions: Counter[str]
    pairs: int = 0


@dataclass(frozen=True)
class Outputs:
    """Files, and the format of each. `immediate` ones get each chunk as soon as it is aligned."""

    files: list[str]
    formats: list[str]
    immediate: bool = False
    progress_bar: bool = False

    @classmethod
    def of(
        cls, main: str | None, main_format: str, more: dict[str, str | list[str]], model: str
    ) -> "Outputs":
        """Check the formats against the model that will fill them."""
        wanted = [(main_format, main)] * bool(main)
        for name, files in more.items():
            wanted += [(name, file) for file in ([files] if isinstance(files, str) else files)]
        for name, _ in wanted:
            if name not in FORMATS:
                raise SynalignError(f"unknown format {name!r} (choose from {', '.join(FORMATS)})")
            if name == "biparse" and not AlignmentModel.named(model).has_biparses:
                raise SynalignError(f"{model} makes no biparses: use --model sbitg")
            if name == "phrases" and not AlignmentModel.named(model).has_phrases:
                raise SynalignError(f"{model} aligns no phrases: use --model dependency_phrase")
        return cls([str(file) for _, file in wanted], [name for name, _ in wanted])

    @property
    def need_last_stage(self) -> bool:
        """Whether an earlier stage of the model would have nothing to write."""
        return not {"biparse", "phrases"}.isdisjoint(self.formats)

    def write(
        self, pipeline: Pipeline, chunks: Iterable[T], locate: Callable[[T], Chunk]
    ) -> Skipped:
        """Share the chunks out to the ranks, and write all files, or none if anything fails."""
        total = _Lines([], Skipped(pipeline.indexer.text.max_length), Counter())
        opener = immediate_line_writer if self.immediate else line_writer
        with ExitStack() as stack:
            writers = [
                stack.enter_context(opener(file)) for file in self.files if ranks.is_leader()
            ]
            # Without an encoder, the links are written in a moment.
            is_shown = (
                self.progress_bar and pipeline.evidence and ranks.is_leader() and not self.immediate
            )
            bar = tqdm(desc="links", unit="pair", leave=False, disable=None if is_shown else True)
            stack.enter_context(bar)
            for part in ranks.map_for_leader(
                lambda chunk: self._lines(pipeline, *locate(chunk)), chunks if self.files else ()
            ):
                for write, lines in zip(writers, part.by_file, strict=True):
                    write(lines)
                bar.update(part.pairs)
                total.productions.update(part.productions)
                if self.immediate:
                    part.skipped.warn()
                else:
                    total.skipped.merge(part.skipped)
        if count := total.productions.total():
            share = percent(total.productions["inverted"], count)
            logger.info("%.1f%% of the binary productions are inverted", share)
        return total.skipped

    def _lines(self, pipeline: Pipeline, data: IndexedCorpus, pairs: range) -> _Lines:
        try:
            return self._formatted(pipeline, data, pairs)
        except SynalignError as error:
            pass_over(error, self.immediate)
            nothing = Corpus.of(
                [Pair([], [], Tree.flat([]), Tree.flat([]))], data.corpus.first_line
            )
            return self._formatted(pipeline, IndexedCorpus(nothing, pipeline.indexer), pairs)

    def _formatted(self, pipeline: Pipeline, data: IndexedCorpus, pairs: range) -> _Lines:
        skipped = Skipped(pipeline.indexer.text.max_length).add(data.corpus, pairs)
        if self.formats == ["pharaoh"]:
            return _Lines(
                [pipeline.pharaoh_lines(data, pairs, skipped)], skipped, Counter(), len(pairs)
            )
        part = _Lines([[] for _ in self.files], skipped, Counter(), len(pairs))
        results = pipeline.alignments(data, pairs, skipped)
        for number, result in enumerate(results, data.corpus.first_line + pairs.start):
            for name, lines in zip(self.formats, part.by_file, strict=True):
                lines += FORMATS[name](result, number)
            if result.biparse:
                part.productions["straight"] += result.biparse.straight
                part.productions["inverted"] += result.biparse.inverted
        return part
