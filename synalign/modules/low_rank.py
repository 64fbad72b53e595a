"""Low-rank updates of a network's linear maps (Hu et al., 2022), which are small to keep."""

from typing import cast

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import linear

RANK = 16
FACTORS = ("down", "up")


class LowRankLinear(nn.Module):
    """A frozen linear map, plus `up @ down`. The update starts at zero."""

    def __init__(self, frozen: nn.Linear) -> None:
        super().__init__()
        self.weight, self.bias = frozen.weight, frozen.bias
        outputs, inputs = frozen.weight.shape
        self.down = nn.Parameter(torch.randn(RANK, inputs) * (3 * inputs) ** -0.5)
        self.up = nn.Parameter(torch.zeros(outputs, RANK))

    def forward(self, vectors: Float[Tensor, "... input"]) -> Float[Tensor, "... output"]:
        """Apply the factors in turn, so that no gradient has the size of the whole map."""
        return linear(vectors, self.weight, self.bias) + linear(linear(vectors, self.down), self.up)


def add_updates(network: nn.Module, within: list[nn.Module]) -> list[str]:
    """Give an update to each linear map in some parts of a network, and return their names."""
    inside = {module for part in within for module in part.modules()}
    names = [
        name for name, one in network.named_modules() if one in inside and type(one) is nn.Linear
    ]
    for name in names:
        network.set_submodule(name, LowRankLinear(cast(nn.Linear, network.get_submodule(name))))
    return names


def load_updates(network: nn.Module, tuned: dict[str, Tensor]) -> None:
    """Put in whole tensors and factors, by name. A map that is not learning absorbs its update."""
    state, own = dict(tuned), network.state_dict()
    for name in (key.removesuffix(".up") for key in tuned if key.endswith(".up")):
        if f"{name}.up" not in own and (key := f"{name}.weight") in own:
            down, up = (state.pop(f"{name}.{factor}").float() for factor in FACTORS)
            state[key] = state.get(key, own[key]).float().cpu().addmm(up, down)
    if unknown := network.load_state_dict(state, strict=False).unexpected_keys:
        raise ValueError(f"the encoder has no {unknown[0]}")
