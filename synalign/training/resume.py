"""Picking up a run from one of its checkpoints."""

import logging

from msgspec.structs import replace

from synalign._moved import old_names
from synalign.checkpoint import Checkpoint
from synalign.errors import SynalignError, input_error
from synalign.models.cascade import ModelSettings
from synalign.modules.encoder import EncoderSettings
from synalign.pipeline import Pipeline
from synalign.settings import flattened
from synalign.training.history import GOLD, History
from synalign.training.run import Run
from synalign.training.settings import TrainSettings

logger = logging.getLogger(__name__)

_MAY_CHANGE = ("iterations", "epochs")


def resumed_settings(settings: TrainSettings, saved: Checkpoint) -> TrainSettings:
    """Return the checkpoint's model and decoder, with the keys that the user may change."""
    pipeline, file = saved.pipeline, str(settings.resume)
    before = {"text": pipeline.indexer.text.plain(), "model": pipeline.cascade.settings.plain()}
    now = {"text": settings.text.plain(), "model": settings.model.plain()}
    stages, wanted = before["model"]["stages"], now["model"]["stages"]
    # A model may have gained a stage since, but it ends with the same.
    is_same_model = list(stages)[-1] == list(wanted)[-1] and set(stages) <= set(wanted)
    if is_earlier := is_same_model and saved.training["lacked_options"]:
        logger.warning(
            "%s is from an earlier release, and goes on with its own model options", file
        )
    chosen = {f"model.{key}" for key in settings.chosen_under("model")}
    old, new = flattened(before), flattened(now)
    for key in old | new:
        if old.get(key) == new.get(key) or key.endswith(_MAY_CHANGE):
            continue
        problem = f"{key} was {old.get(key)}, and is now {new.get(key)}"
        if key.startswith("text.") or not is_same_model:
            raise _refusal(file, problem)
        if key in chosen and (is_earlier or len(stages) < len(wanted)):
            logger.warning("%s, which has no effect: a resumed run keeps its settings", problem)
        elif key in chosen:
            raise _refusal(file, problem)
    for name, options in stages.items():
        options |= {key: wanted[name][key] for key in _MAY_CHANGE}
    decode = {key: getattr(settings.decode, key) for key in settings.chosen_under("decode")}
    model = ModelSettings.parse(before["model"], "model")
    return replace(settings, model=model, decode=replace(pipeline.decoder, **decode))


def take_over(run: Run, saved: Checkpoint, file: str, encoder: EncoderSettings) -> None:
    """Put a checkpoint's parameters, history and optimiser into a new run on the same text."""
    (theirs, record), ours = saved, run.pipeline
    if any(done["stage"] == GOLD.stage for done in record["history"]):
        problem = "cannot resume after training on gold: use the checkpoint of an iteration"
        raise input_error(file, None, problem)
    layer = theirs.evidence and theirs.evidence.encoder.layer
    if layer and encoder.layer not in (None, "auto", layer):
        raise _refusal(file, f"encoder.layer was {layer}, and is now {encoder.layer}")
    if record.get("corpus") != run.notes["corpus"]:
        raise _refusal(file, "the checkpoint was trained on other text")
    if _labels(theirs) != _labels(ours):
        raise _refusal(file, "the checkpoint was trained with other trees")
    if run.notes["prior"] and run.notes["prior"] != record.get("prior"):
        logger.warning(
            "a resumed run keeps the dictionary, the known links and the init_from that it began "
            "with, so new ones have no effect; --init-from starts a run that takes them"
        )
    run.notes["prior"] = record.get("prior")
    ours.evidence, ours.supervised = theirs.evidence, theirs.supervised
    ours.cascade.restore(theirs.cascade.tensors())
    ours.cascade.active = theirs.cascade.active
    run.history, run.optimizer = History.from_plain(record["history"]), record.get("optimizer", {})


def _labels(pipeline: Pipeline) -> list[list[str] | None]:
    return [labels.words if labels else None for labels in pipeline.indexer.labels]


def _refusal(file: str, problem: str) -> SynalignError:
    return input_error(file, None, f"cannot resume: {problem}")


__getattr__ = old_names(__name__)
