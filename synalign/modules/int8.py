"""Linear maps in 8-bit integers, which take a CPU about half the time.

Each vector is scaled on its own, so no sentence affects another. A few features of a transformer
are far larger than the rest, and would leave those no bits. So each feature is first centred and
partly evened out, and the weights make up for it (Xiao et al., 2023).
"""

from collections.abc import Callable
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn

# Without VNNI, a processor adds two products in 16 bits, which leaves 7 for the weights.
_WEIGHT_STEPS, _INPUT_STEPS = 63, 127
# The power of a feature's range by which it is divided.
_EVENING = 0.5


def has_fast_int8(device: torch.device) -> bool:
    """Tell whether oneDNN has integer kernels for a device."""
    has_vectors = torch.backends.cpu.get_cpu_capability().startswith("AVX")
    return device.type == "cpu" and has_vectors and hasattr(torch.ops.onednn, "qlinear_pointwise")


class Int8Linear(nn.Module):
    """Stands for a linear map, given some of the inputs that it gets."""

    def __init__(self, linear: nn.Linear, inputs: Float[Tensor, "example input"]) -> None:
        super().__init__()
        mean = inputs.mean(0)
        spread = (inputs - mean).abs().amax(0)
        evening = spread.clamp_min(spread.median()).clamp_min(1e-6) ** _EVENING
        self._scale, self._shift = 1 / evening, -mean / evening
        weight, self._bias = linear.weight * evening, linear(mean)
        self._steps = weight.abs().amax(1).clamp_min(1e-12) / _WEIGHT_STEPS
        self._weight = (weight / self._steps[:, None]).round().to(torch.int8)
        self._packed: Tensor | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_packed": None}  # oneDNN's layout cannot be copied.

    def forward(self, vectors: Float[Tensor, "... input"]) -> Float[Tensor, "... output"]:
        """Round the vectors, multiply, and scale the products back."""
        if self._packed is None:
            self._packed = torch.ops.onednn.qlinear_prepack(self._weight, None)
        even = torch.addcmul(self._shift, vectors.flatten(0, -2), self._scale)
        steps = even.abs().amax(1, keepdim=True).clamp_min_(1e-12) / _INPUT_STEPS
        rounded = even.div_(steps).add_(_INPUT_STEPS + 1.5).to(torch.uint8)
        zeros = torch.zeros(len(self._steps), dtype=torch.int64)
        products = torch.ops.onednn.qlinear_pointwise(
            rounded, 1.0, _INPUT_STEPS + 1, self._packed, self._steps, zeros, None, 1.0, 0,
            torch.float32, "none", [], "",
        )  # fmt: skip
        return torch.addcmul(self._bias, products, steps, out=products).unflatten(
            0, vectors.shape[:-1]
        )


@torch.no_grad()
def quantize(network: nn.Module, probe: Callable[[], object]) -> None:
    """Replace a network's linear maps. `probe` runs it on some ordinary input."""
    linears = {name: one for name, one in network.named_modules() if type(one) is nn.Linear}
    inputs: dict[nn.Module, Tensor] = {}
    hooks = [
        one.register_forward_pre_hook(
            lambda part, given: inputs.update({part: given[0].flatten(0, -2)})
        )
        for one in linears.values()
    ]
    probe()
    for hook in hooks:
        hook.remove()
    for name, linear in linears.items():
        if linear in inputs:
            network.set_submodule(name, Int8Linear(linear, inputs[linear]))
