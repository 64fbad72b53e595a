"""What the directional structs share: a structure is a path, with a position for each step."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.errors import SynalignError
from synalign.structs.base import Struct, length_mask

NULL = -1
Path = Int[Tensor, "*draw batch step"]


class PathStruct(Struct[Path]):
    """A path holds each step's position, or NULL. Steps past a pair's end hold NULL too."""

    emission: Float[Tensor, "batch step position"]
    null: Float[Tensor, "batch step"]
    steps: Int[Tensor, " batch"]
    positions: Int[Tensor, " batch"]

    def _structures(self, parts: Int[Tensor, "draw batch part"]) -> Path:
        _, length, size = self.emission.shape
        # A spare step takes the parts that are no emissions.
        steps = (parts // size).where((parts >= 0) & (parts < length * size), length)
        paths = parts.new_full((*parts.shape[:2], length + 1), NULL)
        return paths.scatter(2, steps, parts % size)[..., :length]

    def _score(self, structures: Path) -> Float[Tensor, "*draw batch"]:
        size, length, width = self.emission.shape
        if structures.shape[-2:] != (size, length) or structures.is_floating_point():
            raise SynalignError(f"expected paths of whole numbers, {size} by {length}")
        paths, running = self._within_steps(structures), length_mask(self.steps, length)
        pairs, steps = (torch.arange(n, device=paths.device) for n in (size, length))
        linked = self.emission[pairs[:, None], steps, paths.clamp(0, width - 1)]
        total = linked.where(paths != NULL, self.null).where(running, 0).sum(-1)
        fits = ((paths >= NULL) & (paths < self.positions[:, None])).all(-1)
        return total.where(fits, -torch.inf)

    def _within_steps(self, paths: Path) -> Path:
        return paths.where(length_mask(self.steps, paths.shape[-1]), NULL)
