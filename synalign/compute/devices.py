"""Where a run computes: the `trainer` group of the config."""

from typing import Literal

import torch

from synalign.errors import SynalignError
from synalign.settings import PositiveCount, Settings


class Machine(Settings):
    """Devices, threads and the batch budget. None lets the machine decide."""

    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = "auto"
    devices: Literal[1] = 1
    threads: PositiveCount | None = None
    batch_cells: PositiveCount | None = None
    progress_bar: bool = True

    def device(self) -> torch.device:
        """Return the kind of device to run on, and set the number of CPU threads."""
        if self.threads is not None:
            torch.set_num_threads(self.threads)
        return resolve_device("cuda" if self.accelerator == "gpu" else self.accelerator)


def resolve_device(name: str | torch.device) -> torch.device:
    """Return a device that exists. `auto` takes CUDA when there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except RuntimeError:
        raise SynalignError(f"unknown device {name!r} (choose from auto, cpu, cuda)") from None
    if device.type not in ("cpu", "cuda"):
        raise SynalignError(f"device {name!r} is not supported (choose from auto, cpu, cuda)")
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise SynalignError(f"device {name} was asked for, but torch finds no such GPU")
    return device
