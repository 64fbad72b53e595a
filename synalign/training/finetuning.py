"""Training an encoder and its link network on gold alone, with no corpus."""

import zlib
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from typing import Any

from msgspec.structs import replace as replace_settings

from synalign.checkpoint import Checkpoint, read_content
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus, TextSettings
from synalign.decode.decoder import Decoder
from synalign.distributed import ranks
from synalign.errors import input_error
from synalign.modules.noise import seeded
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.pipeline import Pipeline
from synalign.pretrained import from_encoder, load_tuned, pretrained_pipeline, with_model
from synalign.text.io.output import make_folder
from synalign.text.links.sets import Gold
from synalign.training.additions import Additions
from synalign.training.gradient.supervision import check_gold, gold_by_pair, train_on_gold
from synalign.training.history import History
from synalign.training.hooks import LogIterations, Progress, SaveIterations
from synalign.training.run import Run
from synalign.training.settings import FinetuneSettings

_PAIRS_CHECKED = 50


def finetune(
    corpus: Corpus, files: list[Gold], settings: FinetuneSettings, additions: Additions
) -> Checkpoint:
    """Train, as one of the job's ranks. The corpus has the pairs of the `files`, in their order."""
    pipeline = _first_pipeline(settings).to(settings.trainer.device())
    pipeline.decoder = Decoder.parse(pipeline.decoder.plain() | settings.decode, "decode")
    pipeline.batch_cells = settings.trainer.batch_cells
    if "tokenize" in settings.chosen_under("text"):
        text = replace_settings(pipeline.indexer.text, tokenize=settings.text.tokenize)
        pipeline.indexer = replace(pipeline.indexer, text=text)
    data, gold = (
        IndexedCorpus(corpus, pipeline.indexer),
        [one for own in files for one in own.pairs],
    )
    run = Run(pipeline, data, [], History())
    links = zlib.crc32(ascii([(sorted(one.sure), sorted(one.possible)) for one in gold]).encode())
    run.notes = {"corpus": f"{corpus.fingerprint()}-{links:08x}", "chosen": list(settings.chosen)}
    if settings.resume:
        record = read_content(settings.resume)["training"]
        if record.get("corpus") != run.notes["corpus"]:
            problem = "cannot resume: the checkpoint was trained on other gold"
            raise input_error(settings.resume, None, problem)
        run.history, run.optimizer = (
            History.from_plain(record["history"]),
            record.get("optimizer", {}),
        )
    added, loggers, run.profiler, _ = additions.with_configured(settings)
    callbacks: list[Any] = [Progress()] * settings.trainer.progress_bar + [LogIterations(), *added]
    if settings.output_dir and ranks.is_leader():
        callbacks.append(SaveIterations(make_folder(Path(settings.output_dir, "checkpoints"))))
    by_pair, numbers = gold_by_pair(gold, data), count()
    for file in files if not run.history else ():
        own = list(zip(islice(numbers, len(file.pairs)), file.pairs, strict=True))
        check_gold(run, dict(own[:_PAIRS_CHECKED]), file.file)
    train_on_gold(run, by_pair, settings.gold, callbacks, loggers, settings.decode)
    return run.checkpoint()


def _first_pipeline(settings: FinetuneSettings) -> Pipeline:
    if settings.resume:
        return load_tuned(Path(settings.resume), settings.encoder)
    pipeline = from_encoder(settings.encoder, TextSettings())
    if pipeline.evidence is not None and not isinstance(pipeline.evidence, TunedEvidence):
        with seeded(settings.gold.seed):
            pipeline = pretrained_pipeline(TunedEvidence(pipeline.evidence.encoder), TextSettings())
    return with_model(pipeline, settings.pretrained_model)
