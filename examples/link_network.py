"""Train a small network through an aligner, on gold links, and let it steer new alignments.

The network scores each pair of words. Its scores enter the model as link scores, and the gradient
of the gold's loss flows back to it through the model's dynamic program.
"""

from importlib.resources import files

import torch
from torch import Tensor, nn

from synalign import Aligner, gold_loss

MODEL = "hmm"  # Or "sbitg", to train through the ITG.

sample = files("synalign") / "data" / "sample"
sources, targets, lines = (
    (sample / name).read_text("utf-8").splitlines()[:100]
    for name in ("corpus.en", "corpus.fr", "dev.gold")
)
pairs = list(zip(sources, targets, strict=True))
gold = [
    [tuple(map(int, link.replace("?", "-").split("-"))) for link in line.split()] for line in lines
]
aligner = Aligner.train(pairs, MODEL)


class Scorer(nn.Module):
    """Embeds the words of both sides, and scores each link by their product."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.source, self.target = (nn.Embedding(size, 32) for size in sizes)
        self.mix = nn.Linear(32, 32)
        nn.init.zeros_(self.mix.weight)

    def forward(self, source: Tensor, target: Tensor) -> Tensor:
        """Return a batch by source by target tensor of log-weights."""
        return self.mix(self.source(source)) @ self.target(target).mT


torch.manual_seed(0)
seen, unseen = aligner.batch(pairs[:70]), aligner.batch(pairs[70:])
scorer = Scorer(aligner.model.lexicon.sizes).to(seen.mask.device)
optimizer = torch.optim.Adam(scorer.parameters(), lr=0.003)
for step in range(21):
    scored = [
        batch.with_link_scores(scorer(batch.source.words, batch.target.words))
        for batch in (seen, unseen)
    ]
    if step % 10 == 0:
        print(f"step {step}: loss {gold_loss(aligner.model, scored[1], gold[70:]).mean():.2f}")
    optimizer.zero_grad()
    gold_loss(aligner.model, scored[0], gold[:70]).mean().backward()
    optimizer.step()

source, target = (side.split() for side in pairs[70])
scores = scorer(unseen.source.words, unseen.target.words)[0, : len(source), : len(target)]
print(aligner.align([(source, target)], link_scores=[scores])[0])
