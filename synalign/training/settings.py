"""The whole of configs/train.yaml, checked."""

from typing import Annotated, Any, Literal

import msgspec

from synalign.data.indexer import TextSettings
from synalign.data.subwords import SubwordSettings
from synalign.decode.decoder import Decoder
from synalign.distributed.devices import Machine
from synalign.models.cascade import ModelSettings
from synalign.modules.encoder import EncoderSettings
from synalign.settings import (
    CONFIG_FOLDER,
    CONFIGURED,
    Chosen,
    Count,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    Settings,
    flattened,
    nested,
    read_config_file,
)
from synalign.text.inputs import Inputs


class GradientSettings(Settings, defaults="gradient/default.yaml"):
    """The `gradient` group. The optimiser and the scheduler are made by Hydra's `instantiate`."""

    optimizer: dict[str, Any] = CONFIGURED
    scheduler: dict[str, Any] | None = CONFIGURED
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = CONFIGURED
    batch_pairs: PositiveCount = CONFIGURED
    accumulate: PositiveCount = CONFIGURED
    clip: Positive | None = CONFIGURED
    validation: Annotated[float, msgspec.Meta(ge=0, lt=1)] = CONFIGURED
    patience: PositiveCount | None = CONFIGURED
    seed: Count = CONFIGURED
    warmup: Probability = CONFIGURED

    def __post_init__(self) -> None:
        if self.patience and not self.validation:
            raise ValueError("patience needs a share of the pairs for validation")


class GoldSettings(GradientSettings, defaults="gold.yaml"):
    """The `gold` group, whose defaults are in configs/gold.yaml."""

    epochs: PositiveCount = CONFIGURED
    classifier: bool = CONFIGURED
    encoder_layers: Count = CONFIGURED
    encoder_lr: Positive = CONFIGURED
    model_share: NonNegative = CONFIGURED


class TrainerSettings(Machine, defaults="trainer/default.yaml"):
    """The `trainer` group: the machine, and what goes to Lightning's trainer."""

    callbacks: dict[str, Any] = CONFIGURED
    profiler: str | dict[str, Any] | None = CONFIGURED
    max_time: str | dict[str, float] | None = CONFIGURED


class TrainingJob:
    """What the settings of any job that trains have. `chosen` has the keys that the user set."""

    __slots__ = ()
    trainer: TrainerSettings
    logger: dict[str, Any] | None
    chosen: Chosen

    @property
    def has_logger(self) -> bool:
        """Whether there is a logger, and it has somewhere to write."""
        return bool(self.logger) and (self.logger or {}).get("save_dir", "") is not None

    def chosen_under(self, group: str) -> set[str]:
        """Return the keys of a group that the user has set, without its name."""
        keys = (key for own in self.chosen.values() for key in own)
        return {key.removeprefix(f"{group}.") for key in keys if key.startswith(f"{group}.")}


class TrainSettings(Settings, TrainingJob):
    """docs/configuration.md describes the keys."""

    data: Inputs
    text: TextSettings
    subwords: SubwordSettings
    model: ModelSettings
    decode: Decoder
    trainer: TrainerSettings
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
    code: str | list[str] | None = None
    reorder: bool = False
    chosen: Chosen = msgspec.field(default_factory=dict)

    def gold_for_tuned(self) -> GoldSettings:
        """Return the `gold` group with the defaults of `finetune`, which suit a tuned encoder."""
        values, chosen = flattened(self.gold.plain()), self.chosen_under("gold")
        suited = flattened(read_config_file(CONFIG_FOLDER / "finetune.yaml")["gold"])
        if "optimizer._target_" in chosen:
            suited.pop("optimizer.betas")
        values |= {key: value for key, value in suited.items() if key not in chosen}
        return GoldSettings.parse(nested(values), "gold")


class FinetuneSettings(Settings, TrainingJob):
    """configs/finetune.yaml."""

    rows: list[str]
    pretrained_model: str | None
    data: Inputs
    text: TextSettings
    encoder: EncoderSettings
    gold: GoldSettings
    decode: dict[str, Any]
    trainer: TrainerSettings
    logger: dict[str, Any] | None
    save: str | None
    output_dir: str | None
    resume: str | None
    code: str | list[str] | None
    chosen: Chosen
