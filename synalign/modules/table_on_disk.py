"""The table of an encoder's pieces, which is most of its weights, left in its file."""

import json
import mmap
import os
import weakref
from typing import IO, Any

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor, nn

_WEIGHTS_FILE = "model.safetensors"


class TableOnDisk(nn.Module):
    """Maps the file for one look-up at a time. A lasting map would come to hold nearly all rows."""

    def __init__(self, file: str, offset: int, shape: tuple[int, ...]) -> None:
        super().__init__()
        # Held open, it outlasts its name.
        self._source: IO[bytes] | ndarray = open(file, "rb")  # noqa: SIM115
        weakref.finalize(self, self._source.close)
        self._offset, self._shape, self.dtype = offset, shape, torch.float32

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_source": np.array(self._table())}

    def forward(self, ids: Int[Tensor, "..."]) -> Float[Tensor, "... feature"]:
        """Read some rows."""
        return torch.from_numpy(self._table()[ids.numpy()]).to(self.dtype)

    def _table(self) -> Float[ndarray, "piece feature"]:
        if isinstance(self._source, ndarray):
            return self._source
        mapped = mmap.mmap(self._source.fileno(), 0, access=mmap.ACCESS_READ)
        return ndarray(self._shape, "<f4", mapped, self._offset)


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
            found = TableOnDisk(file, start + one["data_offsets"][0], shape)
            if found(some).equal(table(some)):
                return found
    return None
