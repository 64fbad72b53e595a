"""The keys that a job leaves without effect. A part of a model knows its own."""

import logging
from collections.abc import Iterable, Iterator

from synalign.checkpoint import read_content
from synalign.jobs.settings import EvalSettings
from synalign.models.base import AlignmentModel
from synalign.models.directional import DirectionalModel
from synalign.modules.component import Component
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.pipeline import Pipeline
from synalign.ready_made import tuned_file
from synalign.settings import Idle
from synalign.training.run import Run
from synalign.training.settings import FinetuneSettings, TrainSettings

logger = logging.getLogger(__name__)

_FOR_PLAIN_ENCODERS = [
    ("gold.classifier", "a tuned encoder has its own network"),
    ("gold.precision", "a tuned encoder follows encoder.precision"),
]
_NO_MODEL_TO_TRAIN_THROUGH = "gold.model_share", "a tuned encoder has its own network"


def in_any_job(settings: TrainSettings | EvalSettings) -> Iterator[Idle]:
    """Yield what the settings alone tell."""
    data = settings.data
    yield "hydra.sweeper hydra.launcher", "only -m starts a sweep"
    yield "hydra", "only `synalign train` and `synalign eval` have a run of Hydra's"
    if not (data.gold or data.train_on or (data.sample and not data.has_text)):
        yield "data.gold_base data.gold_order", "no gold is named"
    if not any(data.files()):
        yield "data.encoding", "no file is named"
    if not (settings.links or getattr(settings, "output_dir", None)):
        yield "format", "no links are written"
    if settings.tune_threshold:
        yield "decode.threshold", "the threshold is tuned on the gold"


def in_training(settings: TrainSettings, has_pairs: bool) -> Iterator[Idle]:
    """Yield what the settings alone tell."""
    data, stages, encoder = settings.data, settings.model.stage_settings(), settings.encoder
    needs = {AlignmentModel.named(name).needs for name in stages}
    has_encoder = encoder.name or settings.resume
    if needs == {"text"}:
        yield "text.function_heads", "the model reads no trees"
    if "trees" not in needs:
        yield "text.max_children text.raise_final_punctuation", "no stage walks or reorders trees"
    if not any(stage.epochs for stage in stages.values()):
        yield "gradient", "no stage has epochs"
    if not (data.dictionary or data.known_links):
        yield "model.lexicon.hint_weight", "there is no dictionary, and no known link"
    if not has_encoder:
        yield "encoder.layer encoder.precision", "no encoder is named"
        yield "gold.encoder_layers gold.encoder_lr gold.model_share", "no encoder is named"
    if not settings.resume:
        yield from _in_encoder(encoder.name)
    if tuned_file(encoder.name):
        yield from _FOR_PLAIN_ENCODERS
        yield _NO_MODEL_TO_TRAIN_THROUGH
    if not (data.train_on or encoder.self_training):
        yield "gold", "there is no gold to train on"
    if not data.train_on:
        own = "epochs batch_pairs validation patience classifier"
        yield from _under("gold", [(own, "self-training has its own")])
    if not settings.gold.encoder_layers:
        yield "gold.encoder_lr", "gold.encoder_layers is 0"
    if data.train_on and settings.gold.classifier and not tuned_file(encoder.name):
        yield "decode.fertility", "the classifier takes its place"
    if settings.logger and not settings.has_logger:
        yield "logger", "there is no run folder: set logger.save_dir"
    if has_pairs and not has_encoder:
        yield "cache_dir", "it keeps files that were read, and an encoder's work"


def in_applying(settings: EvalSettings) -> Iterator[Idle]:
    """Yield what the settings alone tell."""
    yield "trainer.callbacks trainer.profiler trainer.max_time", "nothing is trained"
    if not settings.checkpoint:
        yield from _in_encoder(settings.encoder.get("name"))
    elif tuned_file(settings.encoder.get("name")):
        yield "encoder.name", "the checkpoint has its own tuned weights"


def in_finetuning(settings: FinetuneSettings) -> Iterator[Idle]:
    """Yield what the settings alone tell."""
    yield from _in_encoder(settings.encoder.name)
    yield from _FOR_PLAIN_ENCODERS
    start = settings.resume or tuned_file(settings.encoder.name)
    model = None if settings.resume else settings.pretrained_model
    has_share = "model_share" in settings.chosen_under("gold")
    if has_share and (model or (start and read_content(start)["active"])) != "sbitg":
        yield _NO_MODEL_TO_TRAIN_THROUGH
    unused = "gold dictionary known_links force_links forbid_links"
    yield from _under("data", [(unused, "finetune only learns from gold")])
    yield "hydra", "only `synalign train` and `synalign eval` have a run of Hydra's"
    if not settings.gold.encoder_layers:
        yield "gold.encoder_lr", "gold.encoder_layers is 0"
    if settings.logger and not settings.has_logger:
        yield "logger", "there is no run folder: set logger.save_dir"
    if settings.resume:
        yield "encoder.layer encoder.name", "a resumed run keeps its encoder"
        yield "pretrained_model", "a resumed run keeps its model"
    yield "decode.fertility", "a tuned encoder takes its place"


def _in_encoder(name: str | None) -> Iterator[Idle]:
    if tuned_file(name):
        yield "encoder.layer", "a tuned encoder has its layers"
    else:
        yield "encoder.base", "it is the folder under a tuned encoder"


def in_pipeline(
    settings: TrainSettings | EvalSettings, pipeline: Pipeline, model: AlignmentModel
) -> Iterator[Idle]:
    """Yield what a pipeline tells once it is built or loaded. `model` will do the aligning."""
    data, to_come = (
        settings.data,
        isinstance(settings, TrainSettings) and tuned_file(settings.encoder.name),
    )
    yield from in_decoder(pipeline, model, bool(to_come or data.train_on))
    if isinstance(settings, EvalSettings) and pipeline.evidence is None:
        yield "encoder.precision", "the model has no encoder"
    if not (to_come or isinstance(pipeline.evidence, TunedEvidence)):
        reason = "only a tuned encoder tells possible links from sure ones"
        yield "decode.possible", reason
        if "graded" in (settings.format, *settings.also):
            logger.warning("all links are written as sure: %s", reason)
    for side, labels in zip(("source", "target"), pipeline.indexer.labels, strict=True):
        # Scores use trees too, and a side without text takes its words from them.
        is_used = data.gold or not (data.bitext or getattr(data, side) or not data.has_text)
        if not (labels or is_used or (side == "source" and getattr(settings, "reorder", False))):
            yield f"data.{side}_trees", f"{model.name} reads no {side} trees"


def in_decoder(
    pipeline: Pipeline, model: AlignmentModel, gets_judge: bool = False
) -> Iterator[Idle]:
    """Yield the idle keys of `decode`. A judge is a classifier or a tuned encoder."""
    decoder = pipeline.decoder
    has_judge = gets_judge or pipeline.classifier or isinstance(pipeline.evidence, TunedEvidence)
    yield from _under("decode", decoder.idle_options())
    if pipeline.classifier is not None:
        yield "decode.fertility", "the classifier takes its place"
    if isinstance(pipeline.evidence, TunedEvidence) and pipeline.evidence.trust == 1:
        yield "decode.fertility", "a tuned encoder takes its place"
    if not model.has_draft:
        yield "decode.fertility", f"{model.name} makes no second pass"
    has_more = has_judge or decoder.neighbours or (decoder.fertility and model.has_draft)
    is_plain = decoder.method == "viterbi" or not (has_more or decoder.combine.startswith("soft"))
    if model.is_symmetric(decoder.method) and is_plain:
        yield "decode.combine", f"both directions of {model.name} are the same"
    if model.has_final_links:
        yield (
            "decode.threshold decode.competitive decode.neighbours decode.possible",
            "the links are one biparse",
        )


def in_run(settings: TrainSettings, run: Run, last_stage: str | None) -> Iterator[Idle]:
    """Yield what the model and the corpus tell, before the first iteration."""
    cascade, decoder = run.pipeline.cascade, run.pipeline.decoder
    yield from _under("model.lexicon", cascade.lexicon.idle_options())
    models = [cascade[name] for name in cascade.stages]
    trained = [model for model in models if model.iterations or model.settings.epochs]
    final = cascade[last_stage] if last_stage else (trained or models)[-1]
    yield from in_pipeline(settings, run.pipeline, final)
    has_steps = False
    for model in models:
        group = f"model.stages.{model.name}"
        yield from _under(group, model.idle_options(decoder if model is final else None))
        # A later stage may hold this one as its guide, or borrow its tables.
        own = set(model.modules()) - set(cascade.lexicon.modules())
        if not any(own.intersection(other.modules()) for other in (*trained, final)):
            options = set(model.settings.__struct_fields__) - {"iterations", "epochs"}
            yield from _under(group, [(" ".join(options), "the stage has no iterations")])
        if isinstance(model, DirectionalModel) and len(model.steps(run.data)[0]) < len(
            run.data.usable
        ):
            has_steps = True
        else:
            yield f"{group}.max_steps", "an iteration on this text has one step"
    parts = (part for part in cascade.modules() if not isinstance(part, Component))
    if not any(list(part.parameters(recurse=False)) for part in parts):
        yield "gradient.precision", "the model has only tables, and those stay in 32 bits"
    if not has_steps and cascade.lexicon.settings.step_tokens:
        yield "model.lexicon.step_tokens", "an iteration on this text has one step"
    if settings.init_from and run.pipeline.indexer.subwords.align == "pieces":
        yield "subwords.source subwords.target", "the earlier model keeps its pieces"
        if settings.subwords.align == "words":
            yield "subwords.align", "the earlier model keeps its pieces"


def _under(group: str, idle: Iterable[Idle]) -> Iterator[Idle]:
    for keys, reason in idle:
        yield " ".join(f"{group}.{key}" for key in keys.split()), reason
