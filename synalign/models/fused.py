"""Model 1 and the HMM in one fused pass over each pair, where a batch and their options allow it.

Each function returns None where they do not, and the model then takes the same steps one by one.
"""

from collections.abc import Sequence
from functools import partial

import torch

from synalign.data.batch import Batch
from synalign.decode.beliefs import Decoded, Posteriors
from synalign.decode.decoder import Decoder
from synalign.kernels.backend import can_fuse
from synalign.kernels.cpu.fused.hmm import JumpTable
from synalign.kernels.cpu.fused.passes import Passes
from synalign.models.base import Expectation
from synalign.models.directional import DirectionalModel
from synalign.modules.distances import Distances, widening
from synalign.modules.jumps import Distortion, Jumps


def expect_model1(model: DirectionalModel, batch: Batch) -> Expectation | None:
    """Run the E-step of Model 1 without a diagonal prior."""
    if not (model.settings.joint and (passes := _passes(model, batch))):
        return None
    lexicon = model.lexicon
    log_likelihood, add = passes.expect_model1(lexicon.negligible, model.settings.agreement)
    return Expectation(
        log_likelihood, [partial(add, lexicon.counts["links"], lexicon.counts["null"])]
    )


def expect_hmm(
    model: DirectionalModel, distortions: Sequence[Distortion], batch: Batch
) -> Expectation | None:
    """Run the E-step of an HMM."""
    settings, lexicon, parts = model.settings, model.lexicon, _distances(distortions)
    is_usual = settings.joint and settings.agreement == 1 and parts
    if not (is_usual and (passes := _passes(model, batch, parts))):
        return None
    log_likelihood, add, jumps = passes.expect_hmm(lexicon.negligible, _table(parts, batch))
    by_part = zip(parts, jumps.split([len(part.log_weights) for part in parts], 1), strict=True)
    updates = [partial(part.counts["distances"].add_, counts) for part, counts in by_part]
    return Expectation(
        log_likelihood, [partial(add, lexicon.counts["links"], lexicon.counts["null"]), *updates]
    )


def align_hmm(
    model: DirectionalModel,
    distortions: Sequence[Distortion],
    batch: Batch,
    decoder: Decoder,
    in_full: bool,
) -> Decoded | None:
    """Run an HMM, its step of fertility and the soft union."""
    parts = _distances(distortions)
    is_usual = (decoder.method, decoder.combine) == ("posterior", "soft_union") and parts
    if not (is_usual and not decoder.competitive and (passes := _passes(model, batch, parts))):
        return None
    options = decoder.fertility, decoder.neighbours, decoder.threshold
    log_likelihood, links, grids = passes.align(
        _table(parts, batch), model.lexicon.fertilities(batch), options, in_full
    )
    if not in_full:
        return Decoded(links)
    forward, reverse, weights = grids
    return Decoded(links, weights, Posteriors(log_likelihood, forward, reverse))


def _passes(
    model: DirectionalModel, batch: Batch, parts: Sequence[Distances] = ()
) -> Passes | None:
    lexicon, (source, target) = model.lexicon, batch.sides
    tables = lexicon.log_probs, lexicon.reserve, lexicon.background, lexicon.null
    is_plain = batch.link_scores is None and batch.lexicon_weight is None
    if not (is_plain and can_fuse([*tables, *(part.log_weights for part in parts)])):
        return None
    sides = source.words, target.words, source.lengths, target.lengths
    nulls = model.null_probabilities(batch)
    return Passes(lexicon.keys, lexicon.sizes, tables, sides, batch.copies, nulls)


def _distances(distortions: Sequence[Distortion]) -> list[Distances]:
    """Return the tables of both directions' jumps, or none if the distortion is of another kind."""
    jumps = [one for one in distortions if type(one) is Jumps]
    parts = [part for one in jumps for part in (one.transition, one.start, one.stop)]
    return parts if len(jumps) == 2 and jumps[0].words == jumps[1].words else []


def _table(parts: Sequence[Distances], batch: Batch) -> JumpTable:
    width = max(side.width for side in batch.sides)
    return JumpTable(
        torch.cat([part.table for part in parts]).numpy(), *widening(width, parts[0].reach)
    )
