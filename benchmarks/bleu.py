"""sacreBLEU on text that is already tokenised, and the paired bootstrap of Koehn (2004)."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

RESAMPLES = 2000


@cache
def _metric() -> Any:
    from sacrebleu import BLEU

    return BLEU(tokenize="none", force=True, effective_order=True)


def corpus_bleu(texts: Sequence[str], references: Sequence[str]) -> float:
    """Return the score, out of 100."""
    return _metric().corpus_score(texts, [references]).score


def statistics(texts: Sequence[str], references: Sequence[str]) -> list[list[int]]:
    """Return each sentence's length, its reference's, and its matches and n-grams by order."""
    scores = map(_metric().sentence_score, texts, ([one] for one in references))
    return [[one.sys_len, one.ref_len, *one.counts, *one.totals] for one in scores]


def log_bleu(sums: Float[Tensor, "*corpus statistic"]) -> Float[Tensor, "*corpus"]:
    """Compute it from summed `statistics`, differentiably."""
    brevity = (1 - sums[..., 1] / sums[..., 0]).clamp_max(0)
    return brevity + (sums[..., 2:6] / sums[..., 6:]).log().mean(-1)


def compare(first: list[list[int]], second: list[list[int]]) -> str:
    """Return the first system's BLEU less the second's, with its 95% interval.

    Both are scored on the same resamples of the sentences, from a fixed seed.
    """
    counts, size = torch.tensor([first, second]).double(), len(first)
    drawn = torch.randint(size, (RESAMPLES, size), generator=torch.Generator().manual_seed(0))
    once = counts.new_ones(RESAMPLES, size)
    times = torch.cat([once[:1], torch.zeros_like(once).scatter_add(1, drawn, once)])
    ours, theirs = 100 * log_bleu(times @ counts).exp()
    low, high = (ours - theirs)[1:].quantile(counts.new_tensor([0.025, 0.975])).tolist()
    return f"{ours[0] - theirs[0]:+.2f} ({low:+.2f} to {high:+.2f})"
