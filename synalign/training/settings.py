"""The whole of configs/train.yaml, checked."""

from typing import Any, Literal

import msgspec

from synalign.data.indexer import TextSettings
from synalign.data.subwords import SubwordSettings
from synalign.decode.decoder import Decoder
from synalign.distributed.devices import Machine
from synalign.models.cascade import ModelSettings
from synalign.settings import Settings
from synalign.text.inputs import Inputs


class TrainSettings(Settings):
    """docs/configuration.md describes the keys."""

    data: Inputs
    text: TextSettings
    subwords: SubwordSettings
    model: ModelSettings
    decode: Decoder
    trainer: Machine
    logger: dict[str, Any] | None = None
    output_dir: str | None = None
    links: str | None = None
    format: str = "pharaoh"
    also: dict[str, str] = msgspec.field(default_factory=dict)
    save: str | None = None
    cache_dir: str | None = None
    resume: str | None = None
    init_from: str | None = None
    tune_threshold: bool = False
    select: Literal["last", "best"] = "last"
