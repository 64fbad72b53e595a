"""Model files: MessagePack, checked against the method's types. Loading one runs no code."""

import zlib
from typing import Any, cast, get_args

import msgspec
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from synalign._moved import old_names
from synalign.errors import input_error
from synalign.text.io.archives import DamagedArchiveError, read_blocks
from synalign.text.io.lines import File
from synalign.text.io.output import write_bytes
from synalign.text.tokens import EDITION, Edition

# The versions differ only in the edition of their words, which has the same number.
FORMAT, VERSION = "synalign-reorder", EDITION


class StoredArray(msgspec.Struct):
    """An array of little-endian single-precision numbers."""

    shape: list[int]
    data: bytes

    def __post_init__(self) -> None:
        if not np.isfinite(self.array()).all():
            raise ValueError("a weight is not finite")

    @classmethod
    def of(cls, array: Float[ndarray, "..."]) -> "StoredArray":
        """Store an array."""
        return cls(list(array.shape), array.astype("<f4").tobytes())

    def array(self) -> Float[ndarray, "..."]:
        """Return a read-only view."""
        return np.frombuffer(self.data, "<f4").reshape(self.shape)


class _Header(msgspec.Struct):
    format: str
    version: int


class _Contents(_Header):
    method: str
    # Compressed by zlib, whose checksum shows any damage.
    state: bytes


def write_model(file: File, method: str, state: Any, version: Edition = VERSION) -> None:
    """Write a method's state, whole or not at all."""
    packed = zlib.compress(msgspec.msgpack.encode(state), 1)
    write_bytes(file, msgspec.msgpack.encode(_Contents(FORMAT, version, method, packed)))


def read_model(file: File, state_types: dict[str, type]) -> tuple[str, Any]:
    """Return the name of the method, and its state."""
    return read_model_and_version(file, state_types)[:2]


def read_model_and_version(file: File, state_types: dict[str, type]) -> tuple[str, Any, Edition]:
    """Return those and the file's version."""
    try:
        data = b"".join(read_blocks(file))
        if FORMAT.encode() not in data[:32]:
            raise input_error(file, None, "this is not a model from `synalign reorder train`")
        if (version := msgspec.msgpack.decode(data, type=_Header).version) not in get_args(Edition):
            problem = f"the model has format version {version}, and this synalign reads 1 and 2"
            raise input_error(file, None, f"{problem}; upgrade synalign, or train it again")
        contents = msgspec.msgpack.decode(data, type=_Contents)
        if contents.method not in state_types:
            problem = f"the model has the unknown method {contents.method!r:.40}"
            raise input_error(file, None, f"{problem}; upgrade synalign")
        packed = zlib.decompress(contents.state)
        state: Any = msgspec.msgpack.decode(packed, type=state_types[contents.method])
        return contents.method, state, cast(Edition, version)
    except (msgspec.DecodeError, zlib.error, DamagedArchiveError) as error:
        raise input_error(file, None, f"the model is damaged: {error}") from None


__getattr__ = old_names(__name__)
