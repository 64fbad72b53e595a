"""Where a run computes: the `trainer` group of the config."""

import os
from typing import Literal

import torch

from synalign.distributed.cluster import local_rank
from synalign.errors import SynalignError
from synalign.settings import CONFIGURED, PositiveCount, Settings

# The unit of a GPU's budget, and what a cell is taken to cost in a model that does not say.
BYTES_PER_CELL = 512
# On the CPU, the tables of a batch should stay in the cache. On a GPU, they get a cap.
_CPU_CELLS, _MAX_GPU_CELLS = 1 << 20, 1 << 26
# The rest is for NCCL and Triton, which cannot take memory from torch's cache.
_SHARE_OF_FREE_MEMORY = 7 / 8


class Machine(Settings, defaults="trainer/default.yaml"):
    """Devices, each one's threads, and the batch budget. None lets the machine decide."""

    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = CONFIGURED
    devices: PositiveCount | Literal["auto"] = CONFIGURED
    threads: PositiveCount | None = CONFIGURED
    batch_cells: PositiveCount | None = CONFIGURED
    progress_bar: bool = CONFIGURED

    def device(self) -> torch.device:
        """Return the kind of device to run on, and set the number of CPU threads."""
        if self.threads is not None:
            torch.set_num_threads(self.threads)
        return self._kind()

    def process_count(self) -> int:
        """Return the number of ranks to start. `auto` is one for each GPU."""
        if self._kind().type == "cpu":
            return 1 if self.devices == "auto" else self.devices
        found = torch.cuda.device_count()
        if self.devices != "auto" and self.devices > found:
            raise SynalignError(f"trainer.devices={self.devices}, but torch finds {found} GPUs")
        return found if self.devices == "auto" else self.devices

    def claim(self, place: int, processes: int) -> torch.device:
        """Take one of this machine's GPUs, and a fair part of its cores."""
        has_affinity = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
        torch.set_num_threads(self.threads or max(1, cores // processes))
        if (device := self._kind()).type == "cuda":
            torch.cuda.set_device(device := resolve_device(f"cuda:{place}"))
        return device

    def _kind(self) -> torch.device:
        return resolve_device("cuda" if self.accelerator == "gpu" else self.accelerator)


def default_batch_cells(device: torch.device) -> int:
    """Return the batch budget, which on a GPU follows the memory that is free now."""
    if device.type == "cpu":
        return _CPU_CELLS
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    free = torch.cuda.mem_get_info(device)[0] + cached
    return max(1, min(int(_SHARE_OF_FREE_MEMORY * free) // BYTES_PER_CELL, _MAX_GPU_CELLS))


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
    if device.type == "cuda" and device.index is None:
        return torch.device("cuda", _own_gpu())
    return device


def _own_gpu() -> int:
    """Return the GPU that the caller has chosen. Tasks that have chosen none take turns."""
    chosen = torch.cuda.current_device() if torch.cuda.is_initialized() else 0
    return chosen or (local_rank() or 0) % torch.cuda.device_count()
