"""The table of an encoder's pieces, which is most of its weights, left in its file."""

import json
import os
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

_WEIGHTS_FILE = "model.safetensors"


class TableOnDisk(nn.Module):
    """Maps the file for one look-up at a time. A lasting map would come to hold nearly all rows."""

    def __init__(self, file: str, offset: int, shape: tuple[int, ...]) -> None:
        super().__init__()
        self._file, self._offset, self._shape = file, offset, shape
        self.dtype = torch.float32

    def forward(self, ids: Int[Tensor, "..."]) -> Float[Tensor, "... feature"]:
        """Read some rows."""
        table = np.memmap(self._file, "<f4", "r", self._offset, self._shape)
        return torch.from_numpy(table[ids.numpy()]).to(self.dtype)


def table_on_disk(name: str, table: Any) -> TableOnDisk | None:
    """Find a loaded table in the file of an encoder, if it stands there as it is."""
    from huggingface_hub import try_to_load_from_cache

    in_folder = os.path.join(name, _WEIGHTS_FILE)
    file = in_folder if os.path.isdir(name) else try_to_load_from_cache(name, _WEIGHTS_FILE)
    if type(table) is not nn.Embedding or not isinstance(file, str) or not os.path.isfile(file):
        return None
    with open(file, "rb") as stream:
        tensors = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))
        start = stream.tell()
    shape = tuple(table.weight.shape)
    some = torch.linspace(0, shape[0] - 1, 8).long()
    for one in tensors.values():
        if one.get("dtype") == "F32" and tuple(one["shape"]) == shape:
            found = TableOnDisk(os.path.realpath(file), start + one["data_offsets"][0], shape)
            if found(some).equal(table(some)):
                return found
    return None
