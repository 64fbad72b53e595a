"""The one table of what cannot be combined."""

from collections.abc import Iterator

from synalign.distributed.cluster import is_under_srun, is_under_torchrun
from synalign.jobs.settings import EvalSettings
from synalign.pretrained import MODELS
from synalign.training.settings import FinetuneSettings, TrainSettings
from synalign.training.threshold import NO_THRESHOLD

# Whether the settings meet a condition, and the message if they do.
Refusal = tuple[object, str]


def in_training(settings: TrainSettings, has_pairs: bool) -> Iterator[Refusal]:
    """A job that `has_pairs` was given its text by a program, which also takes the model."""
    data, needs_trees = settings.data, settings.model.needs_trees()
    if has_pairs:
        yield (
            data.has_text or settings.links or settings.save or settings.also or settings.reorder,
            "Aligner.train takes its text as `pairs`, and writes no links or model",
        )
        yield (
            data.force_links or data.forbid_links,
            "links are forced and forbidden when aligning: use `link_scores`",
        )
    yield (
        (settings.select == "best" or settings.tune_threshold)
        and not (data.gold or (data.sample and not data.has_text)),
        "select=best and tune_threshold=true need dev gold: set data.gold",
    )
    yield settings.tune_threshold and settings.decode.method != "posterior", NO_THRESHOLD
    yield (
        settings.encoder.self_training and not settings.encoder.name,
        "encoder.self_training needs an encoder: pass --encoder",
    )
    yield (
        settings.subwords.align == "pieces" and needs_trees,
        "trees are over words: use subwords.align=words with this model",
    )
    yield (
        data.train_on
        and not (settings.gold.classifier or settings.encoder.name or settings.resume),
        "without an encoder, gold.classifier=false leaves nothing to train",
    )
    if not settings.reorder:
        return
    yield not data.source_trees, "--reorder needs trees: pass --source-trees"
    # These count the source's positions, or would outlive the second run.
    for name, is_given in {
        "--save": settings.save or settings.output_dir,
        "resume": settings.resume,
        "--format": settings.format != "pharaoh",
        "--also": settings.also,
        "--known-links": data.known_links,
        "--force-links": data.force_links,
        "--forbid-links": data.forbid_links,
        "--train-on": data.train_on,
        "gold links": data.gold,
        "subwords.write=pieces": settings.subwords.write == "pieces",
        "several tasks of a launcher": is_under_torchrun() or is_under_srun(),
        "a model that uses trees": needs_trees,
    }.items():
        advice = "align the output of `synalign reorder apply --format text` instead"
        yield is_given, f"--reorder cannot go with {name}: {advice}"


def in_applying(settings: EvalSettings) -> Iterator[Refusal]:
    """Nothing is trained here."""
    data = settings.data
    source = "--checkpoint" if settings.checkpoint else "--pretrained"
    refused = ["--init-from", "--train-on", "--reorder"]
    for flag in refused + ["--model", "--tune-on", "--pretrained"] * bool(settings.checkpoint):
        yield flag in settings.chosen, f"{flag} cannot go with {source}, which trains nothing"
    yield settings.checkpoint and settings.pretrained_model, "a checkpoint keeps its model"
    yield _needs_a_corpus(settings.pretrained_model)
    yield (
        settings.checkpoint is None and not settings.encoder.get("name"),
        "set checkpoint, or encoder.name to align with an encoder alone",
    )
    yield (
        data.dictionary or data.known_links or data.train_on,
        "a dictionary, known links and gold act in training: use --init-from",
    )
    yield (
        settings.tune_threshold and not data.gold,
        "tune_threshold=true needs dev gold: set data.gold",
    )
    yield (
        settings.line_buffered and settings.trainer.devices != 1,
        "--line-buffered answers one line at a time, so it needs one device",
    )
    yield (
        settings.checkpoint and (settings.encoder.get("layer") or settings.tune_threshold),
        "a checkpoint keeps its layer, and its threshold is not tuned here",
    )
    subwords = {key: value for key, value in settings.subwords.items() if value is not None}
    yield (
        set(subwords) - {"source", "target", "write"} or int in map(type, subwords.values()),
        "with a checkpoint, subwords takes model files and `write` only",
    )


def in_finetuning(settings: FinetuneSettings) -> Iterator[Refusal]:
    """Gold comes in rows with its text, or as one file beside it."""
    data = settings.data
    yield not (settings.rows or data.train_on), "name a file of gold to train on"
    yield data.has_text and not data.train_on, "text needs its gold: name one file of links with it"
    yield not settings.encoder.name, "encoder.name must say what to start from"
    yield settings.encoder.layer == "auto", "finetune takes a number as encoder.layer"
    yield _needs_a_corpus(settings.pretrained_model)


def _needs_a_corpus(model: str | None) -> Refusal:
    advice = f"without one, choose from {', '.join(MODELS)}; with one, use --encoder"
    return model not in (None, *MODELS), f"--model {model} needs a corpus to train on: {advice}"
