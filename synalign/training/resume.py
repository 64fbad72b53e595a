"""Picking up a run from one of its checkpoints."""

import logging
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from synalign.checkpoint import Checkpoint, saved_options
from synalign.decode.decoder import Decoder
from synalign.errors import input_error
from synalign.models.cascade import ModelSettings
from synalign.modules.encoder import EncoderSettings
from synalign.pipeline import Pipeline
from synalign.training.history import History
from synalign.training.settings import TrainSettings

logger = logging.getLogger(__name__)


def as_in_its_release(settings: TrainSettings) -> TrainSettings:
    """Give a run from an earlier release its own options back, since defaults have changed.

    Such a checkpoint lacks some of today's options. It keeps today's numbers of iterations, and
    the keys of `decode` that it knows.
    """
    if settings.resume is None:
        return settings
    saved, today = saved_options(settings.resume), settings.model.plain()
    if not all(isinstance(group, dict) for group in saved.values()):
        return settings  # Loading it will say what is wrong.
    model = saved["model"]
    is_earlier = dict(_flatten(today)).keys() - dict(_flatten(model)).keys()
    # A model may have gained a stage since, but it ends with the same.
    before, now = list(model.get("stages", ())), list(today["stages"])
    if not is_earlier or before[-1:] != now[-1:] or not set(before) <= set(now):
        return settings
    logger.warning(
        "%s is from an earlier release, and goes on with its own model options", settings.resume
    )
    for name, options in model["stages"].items():
        options |= {key: today["stages"][name][key] for key in ("iterations", "epochs")}
    decode = {
        key: value for key, value in settings.decode.plain().items() if key in saved["decode"]
    }
    return replace(
        settings, model=ModelSettings.parse(model, "model"), decode=Decoder.parse(decode, "decode")
    )


def resume(
    file: str, pipeline: Pipeline, corpus: str, encoder: EncoderSettings
) -> tuple[History, dict[str, Any]]:
    """Put a checkpoint's parameters into a new pipeline, and return its history and optimiser.

    The corpus, named by its fingerprint, and the settings must be those of the checkpoint.
    Only the numbers of iterations and epochs may differ.
    """
    saved, record = Checkpoint.load(file, encoder.name, encoder.precision)
    if saved.supervised:
        problem = "cannot resume after training on gold: use the checkpoint of an iteration"
        raise input_error(file, None, problem)
    if saved.evidence and encoder.layer not in (None, "auto", saved.evidence.encoder.layer):
        problem = f"encoder.layer was {saved.evidence.encoder.layer}, and is now {encoder.layer}"
        raise input_error(file, None, f"cannot resume: {problem}")
    pipeline.evidence = saved.evidence
    if record.get("corpus") != corpus:
        raise input_error(file, None, "cannot resume: the checkpoint was trained on other text")
    if [labels and labels.words for labels in saved.indexer.labels] != [
        labels and labels.words for labels in pipeline.indexer.labels
    ]:
        raise input_error(file, None, "cannot resume: the checkpoint was trained with other trees")
    before, now = (
        dict(_flatten({"text": one.indexer.text.plain(), "model": one.cascade.settings.plain()}))
        for one in (saved, pipeline)
    )
    for key in {**before, **now}:
        if before.get(key) != now.get(key) and not key.endswith((".iterations", ".epochs")):
            problem = f"cannot resume: {key} was {before.get(key)}, and is now {now.get(key)}"
            raise input_error(file, None, problem)
    pipeline.cascade.restore(saved.cascade.tensors())
    pipeline.cascade.active = saved.cascade.active
    return History.from_plain(record["history"]), record.get("optimizer", {})


def _flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
