"""The job behind `train` and a training `align`: files in, files out."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from synalign.analysis.report import Report
from synalign.cli.process import heavy_imports
from synalign.data.cache import read_corpus
from synalign.data.corpus import Corpus
from synalign.data.link_scores import Constraints
from synalign.distributed import ranks
from synalign.distributed.launch import run_on_ranks
from synalign.jobs.outputs import Outputs, chunk_pairs
from synalign.text.io.output import check_writable, make_folder
from synalign.text.links.sets import Gold
from synalign.training.hints import Hint, read_hints
from synalign.training.scoring import dev_report
from synalign.training.settings import TrainSettings

logger = logging.getLogger(__name__)


def train(config: dict[str, Any]) -> Report | None:
    """Train, write the model and the links, and return the dev scores."""
    settings = TrainSettings.parse(config, "")
    inputs = settings.data.or_sample(settings.model.needs_trees())
    if settings.output_dir:
        folder = make_folder(Path(settings.output_dir))
        settings.links = settings.links or str(folder / "links.txt")
        settings.save = settings.save or str(folder / "model.ckpt")
    last_stage = list(settings.model.stage_settings())[-1]
    outputs = Outputs.of(settings.links, settings.format, settings.also, last_stage)
    outputs = replace(outputs, progress_bar=settings.trainer.progress_bar)
    check_writable([*outputs.files, settings.save], [*inputs.files(), *settings.subwords.files()])
    check_writable(outputs.files, [settings.init_from, settings.resume])
    gold, known = inputs.read_gold(), inputs.read_training_gold()
    corpus = read_corpus(
        inputs, settings.text.tokenize, settings.cache_dir, settings.subwords.align == "pieces"
    )
    hints = read_hints(inputs, corpus, settings.text.tokenize)
    constraints = Constraints.read(inputs)
    constraints.check_end(len(corpus))
    constraints.scores(corpus)  # Refuses a link outside its pair now, and not after training.
    job = corpus, settings, gold, known, hints, constraints, outputs
    # These folders may be named after the time, which differs between tasks.
    shared = config | {"output_dir": None, "cache_dir": None}
    return run_on_ranks(
        settings.trainer, _train_rank, *job, identity=lambda: (shared, corpus.fingerprint())
    )


def _train_rank(
    corpus: Corpus,
    settings: TrainSettings,
    gold: Gold | None,
    known: Gold | None,
    hints: list[Hint],
    constraints: Constraints,
    outputs: Outputs,
) -> Report | None:
    sizes = map("{:,}".format, (len(corpus), *corpus.lengths.sum(0)))
    logger.info("pairs: %s; tokens: %s source, %s target", *sizes)
    with heavy_imports():
        from synalign.training.fit import fit

    checkpoint, data = fit(corpus, settings, gold, hints, known)
    if settings.save and ranks.is_leader():
        checkpoint.save(settings.save)
        logger.info("saved the model to %s", settings.save)
    data.link_scores = constraints.scores(corpus)
    size = min(chunk_pairs(checkpoint.pipeline), len(corpus) // ranks.size() + 1)
    chunks = (range(len(corpus))[start : start + size] for start in range(0, len(corpus), size))
    skipped = outputs.write(checkpoint.pipeline, chunks, lambda pairs: (data, pairs))
    # Training has named the empty and the long pairs already.
    replace(skipped, empty=[], long=[]).warn()
    return dev_report(checkpoint.pipeline, data, gold) if gold and ranks.is_leader() else None
