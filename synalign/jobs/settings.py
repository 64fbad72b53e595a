"""The whole of configs/eval.yaml, checked."""

from dataclasses import replace
from typing import Any

import msgspec

from synalign.checkpoint import Checkpoint
from synalign.data.indexer import TextSettings
from synalign.decode.decoder import Decoder
from synalign.modules.encoder import EncoderSettings
from synalign.own_code import import_code
from synalign.pretrained import from_encoder, with_model
from synalign.settings import Chosen, Settings
from synalign.text.inputs import Inputs
from synalign.training.settings import TrainerSettings


class EvalSettings(Settings):
    """For a job that trains nothing. Keys that are None stay as in the checkpoint."""

    checkpoint: str | None = None
    data: Inputs = msgspec.field(default_factory=Inputs)
    decode: dict[str, Any] = msgspec.field(default_factory=dict)
    text: dict[str, Any] = msgspec.field(default_factory=dict)
    subwords: dict[str, Any] = msgspec.field(default_factory=dict)
    trainer: TrainerSettings = msgspec.field(default_factory=TrainerSettings)
    links: str | None = None
    format: str = "pharaoh"
    also: dict[str, str | list[str]] = msgspec.field(default_factory=dict)
    line_buffered: bool = False
    encoder: dict[str, Any] = msgspec.field(default_factory=dict)
    save: str | None = None
    tune_threshold: bool = False
    code: str | list[str] | None = None
    chosen: Chosen = msgspec.field(default_factory=dict)
    pretrained_model: str | None = None

    def at_layer(self, layer: int | None) -> "EvalSettings":
        """Return the settings with another layer of the encoder."""
        return msgspec.structs.replace(self, encoder=self.encoder | {"layer": layer})

    def load(self) -> Checkpoint:
        """Return the checkpoint's model or the encoder's, with these settings, on its device."""
        import_code(self.code)
        decode, text, subwords, given = (
            {key: value for key, value in group.items() if value is not None}
            for group in (self.decode, self.text, self.subwords, self.encoder)
        )
        encoder = EncoderSettings.parse(given, "encoder")
        if self.checkpoint is not None:
            pipeline, record = Checkpoint.load(
                self.checkpoint, encoder.base or encoder.name, given.get("precision")
            )
        else:
            pipeline = with_model(from_encoder(encoder, TextSettings()), self.pretrained_model)
            record = {"history": []}
        indexer = pipeline.indexer
        indexer = replace(
            indexer,
            text=indexer.text.parse(indexer.text.plain() | text, "text"),
            subwords=indexer.subwords.writing(**subwords),
        )
        decoder = Decoder.parse(pipeline.decoder.plain() | decode, "decode")
        pipeline = replace(
            pipeline, indexer=indexer, decoder=decoder, batch_cells=self.trainer.batch_cells
        )
        return Checkpoint(pipeline.to(self.trainer.device()), record)
