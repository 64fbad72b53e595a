"""The whole of configs/train.yaml, checked."""

from typing import Annotated, Any, Literal

import msgspec

from synalign.data.indexer import TextSettings
from synalign.data.subwords import SubwordSettings
from synalign.decode.decoder import Decoder
from synalign.distributed.devices import Machine
from synalign.models.cascade import ModelSettings
from synalign.modules.encoder import EncoderSettings
from synalign.settings import Count, NonNegative, Positive, PositiveCount, Settings
from synalign.text.inputs import Inputs


class GradientSettings(Settings):
    """The `gradient` group. The optimiser and the scheduler are made by Hydra's `instantiate`."""

    optimizer: dict[str, Any] = msgspec.field(
        default_factory=lambda: {"_target_": "torch.optim.Adam", "lr": 0.01}
    )
    scheduler: dict[str, Any] | None = None
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    batch_pairs: PositiveCount = 64
    accumulate: PositiveCount = 1
    clip: Positive | None = None
    validation: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.05
    patience: PositiveCount | None = None
    seed: Count = 0

    def __post_init__(self) -> None:
        if self.patience and not self.validation:
            raise ValueError("patience needs a share of the pairs for validation")


class GoldSettings(GradientSettings):
    """The `gold` group, whose defaults are in configs/gold.yaml."""

    epochs: PositiveCount = 6
    classifier: bool = True
    encoder_layers: Count = 4
    encoder_lr: Positive = 2e-4
    model_share: NonNegative = 0.5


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
    also: dict[str, str | list[str]] = msgspec.field(default_factory=dict)
    save: str | None = None
    cache_dir: str | None = None
    resume: str | None = None
    init_from: str | None = None
    tune_threshold: bool = False
    select: Literal["last", "best"] = "last"
    gradient: GradientSettings = msgspec.field(default_factory=GradientSettings)
    encoder: EncoderSettings = msgspec.field(default_factory=EncoderSettings)
    gold: GoldSettings = msgspec.field(default_factory=GoldSettings)
