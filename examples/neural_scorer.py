"""Train a small neural scorer by gradient descent through the chain, without any links.

The network gives p(target word | source word) and a weight for each jump. The log-partition of
the chain is then the log-likelihood of the target, and autograd does the rest.
"""

from importlib.resources import files

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from synalign.structs.chain import Chain

REACH = 3


def read(name: str) -> tuple[list[str], Tensor, Tensor]:
    """Return a side of the packaged sample: its vocabulary, its padded words and their lengths."""
    text = (files("synalign") / "data" / "sample" / name).read_text("utf-8")
    vocabulary = sorted(set(text.split()))
    rows = [torch.tensor([*map(vocabulary.index, line.split())]) for line in text.splitlines()]
    return vocabulary, pad_sequence(rows, batch_first=True), torch.tensor([*map(len, rows)])


class Scorer(nn.Module):
    """Makes the potentials of a chain."""

    def __init__(self, sources: int, targets: int) -> None:
        super().__init__()
        self.translate = nn.Sequential(nn.Embedding(sources, 64), nn.Tanh(), nn.Linear(64, targets))
        self.null = nn.Parameter(torch.zeros(targets))
        self.jumps = nn.Parameter(torch.zeros(2 * REACH + 1))

    def forward(self, source: Tensor, target: Tensor, sizes: Tensor, steps: Tensor) -> Chain:
        """Return the distribution over the alignments of a batch."""
        size, width = source.shape
        places = torch.arange(width)
        outside = places >= sizes[:, None]
        table = self.translate(source).log_softmax(2)
        emission = table.gather(2, target[:, None].expand(-1, width, -1)).mT
        null = self.null.log_softmax(0)[target] - 3
        jumps = self.jumps[(places - places[:, None]).clamp(-REACH, REACH) + REACH]
        transition = jumps.masked_fill(outside[:, None], -torch.inf).log_softmax(2)
        start = -sizes.log()[:, None].expand(size, width)
        return Chain(emission, null, start, transition, torch.zeros(size, width), steps, sizes)


torch.manual_seed(0)
(english, source, sizes), (french, target, steps) = read("corpus.en"), read("corpus.fr")
scorer = Scorer(len(english), len(french))
optimizer = torch.optim.Adam(scorer.parameters(), lr=0.03)
for step in range(61):
    chain = scorer(source, target, sizes, steps)
    loss = -chain.log_partition().sum() / steps.sum()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    if step % 20 == 0:
        print(f"step {step}: {loss.item():.3f} nats per word")

for row, path in enumerate(chain.best()[:3].tolist()):
    links = ((source[row, i], target[row, j]) for j, i in enumerate(path) if i >= 0)
    print(*(f"{english[a]}-{french[b]}" for a, b in links))
