"""The HMM aligner (Vogel et al., 1996), as DeNero and Klein (2007) describe it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from jaxtyping import Float
from torch import Tensor, nn

from synalign.data.batch import Batch, LinkMatrix, Sentences
from synalign.data.indexer import Indexer
from synalign.decode.beliefs import Decoded, Draft
from synalign.decode.decoder import Decoder
from synalign.models import fused
from synalign.models.base import AlignmentModel, Expectation, Posteriors
from synalign.models.directional import DirectionalModel, DirectionalSettings
from synalign.modules.component import Update
from synalign.modules.jumps import Distortion, Jumps, Transitions
from synalign.modules.lexicon import Lexicon
from synalign.settings import CONFIGURED, Count, Idle, NonNegative, PositiveCount
from synalign.structs.chain import Chain


class HMMSettings(DirectionalSettings, defaults="model/hmm.yaml:stages:hmm"):
    """The options of the distortion; see `Jumps` and `Distances`."""

    max_jump: PositiveCount = CONFIGURED
    start_decay: NonNegative = CONFIGURED
    exact_m_step: bool = CONFIGURED
    jump_words: Count = CONFIGURED
    pooling: NonNegative = CONFIGURED


class HMM(DirectionalModel[Chain], name="hmm"):
    """Each link depends on the last one, through one distortion module for each direction."""

    Settings = HMMSettings
    settings: HMMSettings

    def __init__(
        self,
        settings: HMMSettings,
        indexer: Indexer,
        lexicon: Lexicon,
        previous: AlignmentModel | None,
    ) -> None:
        super().__init__(settings, indexer, lexicon, previous)
        self.distortions = nn.ModuleList(self._distortion(indexer, side) for side in (0, 1))

    def expect(self, batch: Batch) -> Expectation:
        """A subclass may change any step, and so takes them one by one."""
        jumps = cast(list[Distortion], self.distortions)
        return (type(self) is HMM and fused.expect_hmm(self, jumps, batch)) or super().expect(batch)

    def decoded(self, batch: Batch, decoder: Decoder, in_full: bool) -> Decoded | None:
        """The same holds here."""
        jumps = cast(list[Distortion], self.distortions)
        return fused.align_hmm(self, jumps, batch, decoder, in_full) if type(self) is HMM else None

    @property
    def has_draft(self) -> bool:
        """A chain cannot see that a word is taken already, so fertility is news to it."""
        return True

    def draft(self, batch: Batch) -> Draft:
        """Both passes share one look-up and one set of jumps."""
        chains = self.structs(batch)
        first = self._posteriors(batch, chains)

        def finish(scores: LinkMatrix | None) -> Posteriors:
            if (final := self.informed(batch, chains, scores)) is chains:
                return first
            return self._posteriors(batch, final)._replace(log_likelihood=first.log_likelihood)

        return Draft(first, finish)

    def informed(
        self, batch: Batch, structs: list[Chain], scores: LinkMatrix | None = None
    ) -> list[Chain]:
        """Add `scores` to the links too."""
        if scores is None:
            return structs
        return [
            replace(chain, emission=chain.emission + oriented)
            for chain, oriented in zip(structs, (scores.mT, scores), strict=True)
        ]

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """One context is its own average."""
        yield from super().idle_options(decoder)
        if not self.settings.jump_words and self.needs == "text":
            yield "pooling", "jump_words is 0"

    def _distortion(self, indexer: Indexer, side: int) -> Distortion:
        settings = self.settings
        return Jumps(
            settings.max_jump,
            settings.start_decay,
            settings.exact_m_step,
            settings.jump_words,
            settings.pooling,
        )

    def _struct(
        self,
        direction: int,
        given: Sentences,
        generated: Sentences,
        words: Float[Tensor, "batch generated given"],
        null: Float[Tensor, "batch generated"],
    ) -> Chain:
        start, transition, stop = self.distortions[direction](given)
        return Chain(words, null, start, transition, stop, generated.lengths, given.lengths)

    def _null_by_length(self, given: Sentences) -> Float[Tensor, " batch"]:
        # At 1 / 1, a sentence of one word could never be linked.
        return 1 / given.lengths.clamp_min(2)

    def _expect_distortion(self, direction: int, given: Sentences, counts: Chain) -> list[Update]:
        moves = Transitions(counts.start, counts.transition, counts.stop)
        return cast(Distortion, self.distortions[direction]).expect(given, moves)
