"""What a loop's data loader gives."""

from collections.abc import Iterator
from dataclasses import dataclass

from synalign.pipeline import Indices


@dataclass
class EpochBatches:
    """The pairs of each batch. Lightning would take a plain list for several loaders."""

    batches: list[Indices]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Indices]:
        return iter(self.batches)
