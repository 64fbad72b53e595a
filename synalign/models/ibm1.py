"""IBM Model 1 (Brown et al., 1993), with the optional diagonal prior of Dyer et al. (2013)."""

import torch
from jaxtyping import Float
from torch import Tensor

from synalign.data.batch import Batch, Sentences
from synalign.models import fused
from synalign.models.base import Expectation
from synalign.models.directional import DirectionalModel, DirectionalSettings
from synalign.settings import CONFIGURED, NonNegative
from synalign.structs.choices import Choices


class IBM1Settings(DirectionalSettings, defaults="model/ibm1.yaml:stages:ibm1"):
    """`diagonal` is the prior's tension; at 0 all positions are equally likely."""

    diagonal: NonNegative = CONFIGURED


class IBM1(DirectionalModel[Choices], name="ibm1"):
    """Each generated word chooses its link alone."""

    Settings = IBM1Settings
    settings: IBM1Settings
    auto_iterations = (3, 1)

    def expect(self, batch: Batch) -> Expectation:
        """A subclass may change any step, and so takes them one by one."""
        is_plain = type(self) is IBM1 and not self.settings.diagonal
        return (is_plain and fused.expect_model1(self, batch)) or super().expect(batch)

    def _struct(
        self,
        direction: int,
        given: Sentences,
        generated: Sentences,
        words: Float[Tensor, "batch generated given"],
        null: Float[Tensor, "batch generated"],
    ) -> Choices:
        if self.settings.diagonal > 0:
            prior = self._diagonal_prior(given, generated)
        else:
            prior = -given.lengths.to(words.dtype).log()[:, None, None]
        return Choices(words + prior, null, generated.lengths, given.lengths)

    def _null_by_length(self, given: Sentences) -> Float[Tensor, " batch"]:
        return 1 / (given.lengths + 1)

    def _diagonal_prior(
        self, given: Sentences, generated: Sentences
    ) -> Float[Tensor, "batch generated given"]:
        here, there = (
            (side.positions + 0.5) * (self.settings.diagonal / side.lengths[:, None])
            for side in (generated, given)
        )
        there = there.masked_fill(~given.mask, torch.inf)
        return (here[:, :, None] - there[:, None]).abs_().neg_().log_softmax(-1)
