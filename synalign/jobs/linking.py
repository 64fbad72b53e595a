"""An aligner's link probabilities for the pairs whose spans are projected."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import tee
from typing import Any, NamedTuple

import msgspec
from jaxtyping import Float
from numpy import ndarray

from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.side_check import SideCheck
from synalign.data.skipped import Skipped
from synalign.errors import SynalignError
from synalign.jobs import idle
from synalign.jobs.plan import plan_applying, plan_training
from synalign.pipeline import Pipeline
from synalign.projection.pieces import Piece, cut_into_pieces
from synalign.projection.placing import Linker
from synalign.projection.probabilities import Linked, Probabilities
from synalign.projection.request import Request
from synalign.projection.units import Units, finest_of, units_of, words_of
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.parses import ParsedSide, with_trees
from synalign.text.tokens import EDITION, Edition, Tokens, raw_by, tokenizer

# Requests are aligned together until they have so many tokens or are so many.
_CHUNK_TOKENS, _CHUNK_REQUESTS = 20_000, 2_000
_IDLE = [
    (
        "links format also line_buffered save output_dir reorder",
        "project writes no links and no model",
    ),
    ("data tune_threshold", "project reads only the files of its flags"),
    ("text.tokenize subwords.write", "the annotations decide what a token is"),
    (
        "decode.threshold decode.competitive decode.neighbours decode.possible",
        "spans are chosen from probabilities",
    ),
]


Trees = Sequence[ParsedSide | None]


class Cut(NamedTuple):
    """A request in its units and in the aligner's tokens, and the pairs that are aligned for it."""

    request: Request
    units: Sequence[Units]
    tokens: Sequence[Units]
    pieces: list[Piece]
    pairs: list[Pair]

    @classmethod
    def of(cls, request: Request, has_lexicon: bool, edition: Edition = EDITION) -> "Cut":
        """A lexicon knows words. An encoder alone reads running text, and can tell its parts."""
        units = units_of(request, words := words_of(request, tokenizer(raw_by(edition, True))))
        tokens = words if has_lexicon else finest_of(request, units)
        return cls.in_tokens(request, units, tokens)

    @classmethod
    def in_tokens(cls, request: Request, units: Sequence[Units], tokens: Sequence[Units]) -> "Cut":
        """Cut a long pair into pieces."""
        source, target = (side.forms for side in tokens)
        pieces = cut_into_pieces(source, target) if source and target else []
        pairs = [
            Pair(source[own.start : own.stop], target[other.start : other.stop])
            for _, own, other in pieces
        ]
        return cls(request, units, tokens, pieces, pairs)

    @classmethod
    def idle(cls, request: Request) -> "Cut":
        """A request without marks needs no links."""
        nothing = Units(request.source.text, []), Units(request.target.text, [])
        return cls(request, nothing, nothing, [], [])


def _with_trees(requests: Iterable[Request], trees: Trees) -> Iterator[Cut]:
    """Pairs with trees take the words of those, and stay whole."""

    def plain(request: Request) -> Pair:
        lines = (side.text if side.tokens is None else None for side in request[:2])
        source, target = words_of(request._replace(marks=[]))
        return Pair(source.forms, target.forms, None, None, *lines)

    ahead, behind = tee(requests)
    pairs = with_trees(map(plain, ahead), trees[0], trees[1], True)
    for pair, request in zip(pairs, behind, strict=True):
        sides = zip((request.source.text, request.target.text), pair.sides, strict=True)
        tokens = [Units(text, Tokens.within(text, forms).spans) for text, forms in sides]
        source, target = (range(len(side)) for side in pair.sides)
        yield Cut(request, units_of(request), tokens, [Piece(source, source, target)], [pair])


class AlignerLinks:
    """Aligns the requests that have marks, a chunk at a time."""

    def __init__(self, pipeline: Pipeline) -> None:
        # A possible link ties an article to a noun, and would pull it into the noun's span.
        decoder = msgspec.structs.replace(pipeline.decoder, possible=0.0)
        indexer = replace(
            pipeline.indexer, subwords=pipeline.indexer.subwords.writing(write="words")
        )
        self._pipeline = replace(pipeline, decoder=decoder, indexer=indexer)
        self._sides = SideCheck()

    def __call__(
        self, requests: Iterable[Request], trees: Trees = ()
    ) -> Iterator[tuple[Request, Linked]]:
        """Yield each request with its links."""
        has_lexicon = min(map(len, self._pipeline.indexer.words)) > 1
        edition = self._pipeline.indexer.text.edition
        cuts = (
            Cut.of(one, has_lexicon, edition) if one.marks else Cut.idle(one) for one in requests
        )
        return self.of_cuts(_with_trees(requests, trees) if any(trees) else cuts)

    def of_cuts(self, cuts: Iterable[Cut]) -> Iterator[tuple[Request, Linked]]:
        """Do the same for requests that are cut already."""
        skipped = Skipped(self._pipeline.indexer.text.max_length)
        for chunk in _chunks(cut if cut.request.marks else Cut.idle(cut.request) for cut in cuts):
            pairs = [pair for cut in chunk for pair in cut.pairs]
            lines = [cut.request.line for cut in chunk for _ in cut.pairs]
            grids = iter(self._aligned(pairs, lines, skipped))
            for request, units, tokens, pieces, _ in chunk:
                parts = [
                    Probabilities.of_grid(
                        grid[core.start - own.start : core.stop - own.start],
                        (core.start, other.start),
                    )
                    for (core, own, other), grid in zip(pieces, grids, strict=False)
                ]
                links = Probabilities.stacked(parts).moved(tokens, units)
                yield request, Linked(units[0], units[1], links)
        skipped.warn()

    def _aligned(
        self, pairs: list[Pair], lines: list[int], skipped: Skipped
    ) -> list[Float[ndarray, "source target"]]:
        if not pairs:
            return []
        data = IndexedCorpus(Corpus.of(pairs), self._pipeline.indexer)
        self._sides.add(data)
        noted = Skipped(skipped.max_length).add(data.corpus)
        results = self._pipeline.alignments(data, range(len(pairs)), noted)
        skipped.long += dict.fromkeys(lines[number - 1] for number in noted.long)
        skipped.fell_back += dict.fromkeys(lines[number - 1] for number in noted.fell_back)
        return [result.posteriors.numpy() for result in results]


def applying(config: dict[str, Any], trees: Trees) -> Linker:
    """Plan and load a checkpoint or an encoder."""
    plan = plan_applying(config)
    plan.review([*_IDLE, ("trainer.devices trainer.num_nodes", "project aligns on one device")])
    pipeline = plan.settings.load().pipeline
    plan.review(idle.in_pipeline(plan.settings, pipeline, pipeline.cascade.model))
    return partial(AlignerLinks(pipeline), trees=trees)


def training(config: dict[str, Any], trees: Trees) -> Linker:
    """Plan a model that learns from the very pairs that it then links, so it reads them all."""
    from synalign.jobs.train import TrainJob

    plan = plan_training(config, has_pairs=True)
    plan.review(_IDLE)

    def linker(requests: Iterable[Request]) -> Iterator[tuple[Request, Linked]]:
        plain = (Cut.of(request, True, plan.settings.text.edition) for request in requests)
        cuts = list(_with_trees(requests, trees) if any(trees) else plain)
        corpus = Corpus.of(pair for cut in cuts for pair in cut.pairs)
        if not plan.settings.text.usable(corpus).any():
            raise SynalignError("there is no pair to train on")
        return AlignerLinks(TrainJob(plan, Inputs()).run(corpus).pipeline).of_cuts(cuts)

    return linker


def _chunks(cuts: Iterable[Cut]) -> Iterator[list[Cut]]:
    chunk, size = [], 0
    for cut in cuts:
        chunk.append(cut)
        size += sum(len(pair.source) + len(pair.target) for pair in cut.pairs)
        if size >= _CHUNK_TOKENS or len(chunk) >= _CHUNK_REQUESTS:
            yield chunk
            chunk, size = [], 0
    yield chunk
