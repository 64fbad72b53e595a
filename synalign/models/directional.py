"""Two models that each link every generated word to one given word, trained side by side."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, Literal, TypeVar

import torch
from jaxtyping import Float, Int, Real
from numpy import ndarray
from torch import Tensor

from synalign.data.batch import Batch, Sentences
from synalign.data.indexer import IndexedCorpus
from synalign.decode.decoder import Decoder
from synalign.kernels.memory import directional_bytes
from synalign.models.base import AlignmentModel, Expectation, Paths, Posteriors, StageSettings
from synalign.modules.component import Update
from synalign.modules.lexicon import Translations
from synalign.settings import Idle, OpenProbability, Positive, PositiveCount
from synalign.structs.chain import Chain
from synalign.structs.choices import Choices

S = TypeVar("S", Choices, Chain)

# Each step costs an M-step over the whole lexicon.
_MAX_STEPS = 10


class DirectionalSettings(StageSettings):
    """`joint` trains by agreement. `by_length` sets the null probability from the given side.

    The product of the posteriors is raised to the power `agreement`. An iteration of stepwise EM
    ends after `max_steps`, and leaves the rest of the corpus unseen.
    """

    joint: bool = True
    null_probability: OpenProbability | Literal["by_length"] = "by_length"
    agreement: Positive = 1.0
    max_steps: PositiveCount | None = None


class DirectionalModel(AlignmentModel, Generic[S]):
    """The E-step and the inference that IBM Model 1 and the HMMs share.

    Training by agreement follows Liang, Taskar and Klein (2006): both directions count a link by
    the product of their posteriors, while distortions are counted in each direction alone.
    """

    settings: DirectionalSettings

    @abstractmethod
    def _struct(
        self,
        direction: int,
        given: Sentences,
        generated: Sentences,
        words: Float[Tensor, "batch generated given"],
        null: Float[Tensor, "batch generated"],
    ) -> S:
        """Add the model's distortion to the lexical scores."""

    @abstractmethod
    def _null_by_length(self, given: Sentences) -> Float[Tensor, " batch"]:
        """Return the model's customary null probability."""

    def _expect_distortion(self, direction: int, given: Sentences, counts: S) -> list[Update]:
        return []

    def structs(self, batch: Batch) -> list[S]:
        """Return both directions' distributions over alignments."""
        return self._structs(batch, self.lexicon(batch))

    def informed(self, batch: Batch, structs: list[S]) -> list[S]:
        """Add to the batch's `structs` any evidence that is no part of the likelihood."""
        return structs

    def forward(self, batch: Batch) -> Float[Tensor, "batch direction"]:
        """Return log p(target | source) and log p(source | target)."""
        return self._log_likelihood(
            batch, [struct.log_partition() for struct in self.structs(batch)]
        )

    def expect(self, batch: Batch) -> Expectation:
        """Count links, nulls and distortions."""
        translations = self.lexicon(batch)
        log_partitions, counts = zip(
            *(struct.marginals() for struct in self._structs(batch, translations)), strict=True
        )
        links = (counts[0].emission.mT, counts[1].emission)
        if self.settings.joint:
            agreed = links[1] * links[0]
            if self.settings.agreement != 1:
                # Zeros take a slow path through the power.
                agreed = agreed * (agreed + 1e-30).log_().mul_(self.settings.agreement - 1).exp_()
            links = (agreed, agreed)
        nulls = (counts[0].null, counts[1].null)
        updates = self.lexicon.expect(batch, translations.entries, links, nulls)
        for direction, given in enumerate(batch.sides):
            updates += self._expect_distortion(direction, given, counts[direction])
        return Expectation(self._log_likelihood(batch, log_partitions), updates)

    def posteriors(
        self, batch: Batch, evidence: Float[Tensor, "batch source target"] | None = None
    ) -> Posteriors:
        """Return each direction's link posteriors. `evidence` is short for `with_link_scores`."""
        batch = batch if evidence is None else batch.with_link_scores(evidence)
        return self._posteriors(batch, self.structs(batch))

    def viterbi(self, batch: Batch) -> Paths:
        """Return each direction's best alignment."""
        forward, reverse = (one.best() for one in self.informed(batch, self.structs(batch)))
        return Paths(
            forward[:, None] == batch.source.positions[:, None],
            reverse[:, :, None] == batch.target.positions,
        )

    def peak_bytes(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """Potentials and counts, for the links and the moves of both directions."""
        return directional_bytes(self.lexicon.null, lengths.max(1))

    def steps(self, data: IndexedCorpus) -> list[Int[ndarray, " pair"]]:
        """Each step takes pairs from all over the corpus, with about `step_tokens` in all."""
        pairs, size = self.training_pairs(data), self.lexicon.settings.step_tokens
        tokens = int(data.corpus.lengths[pairs].sum())
        count = min(max(round(tokens / size), 1), len(pairs), _MAX_STEPS) if size else 1
        return [pairs[step::count] for step in range(count)][: self.settings.max_steps]

    @property
    def counts_links_once(self) -> bool:
        """That is so under agreement. A user's subclass may count or read the two apart."""
        return self.settings.joint and type(self).__module__.startswith(f"{__package__}.")

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """Yield the options of EM that are switched off."""
        if not self.iterations:
            yield "joint agreement max_steps exact_m_step pooling", "the stage has no iterations"
        if not self.settings.joint:
            yield "agreement", "joint is false"

    def _posteriors(self, batch: Batch, structs: Sequence[S]) -> Posteriors:
        log_partitions, (forward, reverse) = zip(
            *(struct.link_marginals() for struct in structs), strict=True
        )
        return Posteriors(self._log_likelihood(batch, log_partitions), forward.mT, reverse)

    def _structs(self, batch: Batch, translations: Translations) -> list[S]:
        # Nulls carry the odds p / (1 - p), which spares a pass over all cells to add log(1 - p).
        return [
            self._struct(
                direction,
                given,
                generated,
                translations.words[direction],
                translations.nulls[direction] + self._null_probability(given).logit()[:, None],
            )
            for direction, (given, generated) in enumerate(batch.directions)
        ]

    def _log_likelihood(
        self, batch: Batch, log_partitions: Sequence[Float[Tensor, " batch"]]
    ) -> Float[Tensor, "batch direction"]:
        linking = [
            generated.lengths * (-self._null_probability(given)).log1p()
            for given, generated in batch.directions
        ]
        return torch.stack(list(log_partitions), 1) + torch.stack(linking, 1)

    def null_probabilities(self, batch: Batch) -> Float[Tensor, "direction batch"]:
        """Return the prior probability that a generated word has no link."""
        return torch.stack([self._null_probability(given) for given in batch.sides])

    def _null_probability(self, given: Sentences) -> Float[Tensor, " batch"]:
        if self.settings.null_probability == "by_length":
            return self._null_by_length(given).to(self.lexicon.null.dtype)
        return self.lexicon.null.new_full(given.lengths.shape, self.settings.null_probability)
