"""Aligning words or pieces, and writing links over either."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Shaped
from numpy import ndarray

from synalign._moved import old_names
from synalign.data.corpus import Corpus
from synalign.errors import SynalignError
from synalign.settings import CONFIGURED, PositiveCount, Settings
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.pieces import PieceModel
from synalign.text.tokens import Span, Tokens

Granularity = Literal["words", "pieces"]
# SentencePiece holds its training text in memory, and gains nothing from more.
_TRAINING_LINES = 200_000


class SubwordSettings(Settings, defaults="train.yaml:subwords"):
    """Each side has a SentencePiece file, a size to train one to, or None to keep its words."""

    source: str | PositiveCount | None = CONFIGURED
    target: str | PositiveCount | None = CONFIGURED
    align: Granularity = CONFIGURED
    write: Granularity = CONFIGURED

    def files(self) -> list[str]:
        """Return what will be read."""
        return [side for side in (self.source, self.target) if isinstance(side, str)]


class Regrouping(NamedTuple):
    """Each side's written tokens, and the spans of its aligned tokens if those are others."""

    written: list[Tokens]
    aligned: list[list[Span] | None]

    def __call__(
        self, grid: Shaped[ndarray, "aligned aligned"]
    ) -> Shaped[ndarray, "source target"]:
        """Give each pair of written tokens the largest value of the aligned ones they overlap."""
        for written, aligned in zip(self.written, self.aligned, strict=True):
            if aligned is None:
                grid = grid.T
                continue
            starts, ends = np.array(written.spans).reshape(-1, 2).T[:, :, None]
            aligned_starts, aligned_ends = np.array(aligned).reshape(-1, 2).T
            # A lone word start gets the links of the word after it, but gives that word none.
            rows, origins = np.nonzero(
                (starts < aligned_ends)
                & (aligned_starts < np.maximum(ends, starts + 1))
                & (aligned_starts < aligned_ends)
            )
            merged = np.zeros((len(written.spans), grid.shape[1]), grid.dtype)
            merged[rows] = grid[origins]  # The largest may be under zero.
            np.maximum.at(merged, rows, grid[origins])
            grid = merged.T
        return grid


@dataclass(frozen=True)
class Subwords:
    """The piece models of the two sides, and what they are used for."""

    models: tuple[PieceModel | None, PieceModel | None] = (None, None)
    align: Granularity = "words"
    write: Granularity = "words"

    def __post_init__(self) -> None:
        if self.write not in ("words", "pieces"):
            raise SynalignError(f"cannot write links over {self.write!r} (choose words or pieces)")
        if "pieces" in (self.align, self.write) and not any(self.models):
            raise SynalignError("pieces need a model: set subwords.source or subwords.target")

    @classmethod
    def of(cls, settings: SubwordSettings, corpus: Corpus) -> "Subwords":
        """Load or train the models."""
        if (settings.source or settings.target) and settings.align == settings.write == "words":
            raise SynalignError(
                "say what the pieces are for: subwords.align=pieces, subwords.write=pieces or both"
            )

        def model(side: int, given: str | int | None) -> PieceModel | None:
            if not isinstance(given, int):
                return None if given is None else PieceModel.load(given)
            indices = range(0, len(corpus), len(corpus) // _TRAINING_LINES + 1)
            return PieceModel.train((corpus.pair(n, False).texts[side] for n in indices), given)

        models = model(0, settings.source), model(1, settings.target)
        return cls(models, settings.align, settings.write)

    def writing(
        self,
        source: File | None = None,
        target: File | None = None,
        write: Granularity | None = None,
    ) -> "Subwords":
        """Return a trained model's subwords with other choices for the output."""
        if (source or target) and self.align == "pieces":
            raise SynalignError("the model aligns pieces, so its piece models cannot be changed")
        models = [
            PieceModel.load(file) if file else own
            for file, own in zip((source, target), self.models, strict=True)
        ]
        default = "pieces" if source or target else self.write
        return Subwords((models[0], models[1]), self.align, write or default)

    def aligned_pair(self, pair: Pair) -> Pair:
        """Return a pair in the tokens that the model aligns."""
        if self.align == "words":
            return pair
        source, target = (
            model.pieces(text) if model and words else words
            for model, text, words in zip(self.models, pair.texts, pair.sides, strict=True)
        )
        return Pair(source, target)

    def aligned_corpus(self, corpus: Corpus) -> Corpus:
        """Return a corpus in the tokens that the model aligns."""
        if self.align == "words" or corpus.origin is not None:
            return corpus
        pairs = (self.aligned_pair(corpus.pair(index, False)) for index in range(len(corpus)))
        return replace(Corpus.of(pairs, corpus.first_line), origin=corpus)

    def spreading(self, pair: Pair) -> Regrouping | None:
        """Relate a pair's words to its aligned tokens: the way back from `regrouping`."""
        return replace(self, align="words").regrouping(pair, self.align)

    def regrouping(self, pair: Pair, write: Granularity) -> Regrouping | None:
        """Relate a pair's aligned tokens to the written ones. None means that both are words."""
        if self.align == write == "words":
            return None
        written, aligned = [], []
        for model, text, forms in zip(self.models, pair.texts, pair.sides, strict=True):
            words = Tokens.within(text, forms)
            tokens = {"words": words, "pieces": model.tokens(text) if model and forms else words}
            written.append(tokens[write])
            aligned.append(
                None if tokens[write] is tokens[self.align] else tokens[self.align].spans
            )
        return Regrouping(written, aligned)


__getattr__ = old_names(__name__)
