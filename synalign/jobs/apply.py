"""The job behind `eval`, `align --checkpoint` and `align --pretrained`: nothing is trained."""

import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from synalign.analysis.report import Report
from synalign.checkpoint import Checkpoint
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.link_scores import Constraints
from synalign.data.side_check import SideCheck
from synalign.distributed import ranks
from synalign.distributed.launch import run_on_ranks
from synalign.errors import SynalignError
from synalign.jobs import idle
from synalign.jobs.outputs import Outputs, chunk_pairs
from synalign.jobs.piped import with_piped_models
from synalign.jobs.plan import Plan, plan_applying
from synalign.jobs.settings import EvalSettings
from synalign.pipeline import Pipeline
from synalign.ready_made import tuned_file
from synalign.text.io.output import check_writable
from synalign.text.links.sets import Gold
from synalign.training.encoder.layers import all_layers, best_layer_on_gold
from synalign.training.scoring import dev_report
from synalign.training.threshold import tune_threshold

logger = logging.getLogger(__name__)


@with_piped_models
def apply(config: dict[str, Any]) -> Report | None:
    """Align with a checkpoint, a chunk at a time, and return the dev scores."""
    plan = plan_applying(config)
    settings = plan.settings
    # Tasks of srun may each have their own text in a stream, or in a file on their own node.
    files = [file for file in settings.data.files() if file]
    is_stream = any(file.startswith("/dev/") or not os.path.isfile(file) for file in files)
    if is_stream or settings.line_buffered:
        return run_on_ranks(settings.trainer, _apply_rank, plan)
    stamps = [(stat.st_size, stat.st_mtime) for stat in map(os.stat, files)]
    return run_on_ranks(settings.trainer, _apply_rank, plan, identity=lambda: (config, stamps))


def _apply_rank(plan: Plan[EvalSettings]) -> Report | None:
    settings = plan.settings
    # The layer is chosen on the gold, and reading that needs a model.
    is_plain = not tuned_file(settings.encoder.get("name"))
    chooses_layer = settings.tune_threshold and is_plain and settings.encoder.get("layer") == "auto"
    pipeline, record = (settings.at_layer(None) if chooses_layer else settings).load()
    plan.review(idle.in_pipeline(settings, pipeline, pipeline.cascade.model))
    inputs = settings.data.or_sample(pipeline.cascade.settings.needs_trees())
    outputs = Outputs.of(settings.links, settings.format, settings.also, pipeline.cascade.active)
    outputs = replace(
        outputs, immediate=settings.line_buffered, progress_bar=settings.trainer.progress_bar
    )
    if not (outputs.files or inputs.gold):
        raise SynalignError("nothing to do: set data.gold to score, or links to write the links")

    raw, pieces = pipeline.indexer.text.raw, pipeline.indexer.subwords.align == "pieces"
    pairs, gold, dev = inputs.read_pairs(raw, pieces, lenient=settings.line_buffered), None, []
    constraints = Constraints([])
    if ranks.is_leader():
        models = [
            settings.checkpoint,
            tuned_file(settings.encoder.get("name")),
            *map(settings.subwords.get, ("source", "target")),
        ]
        check_writable([*outputs.files, settings.save], [*models, *inputs.files()])
        constraints, gold = Constraints.read(inputs), inputs.read_gold()
        dev = list(islice(pairs, len(gold.pairs) + 1)) if gold else []
    constraints, gold, dev = ranks.from_leader((constraints, gold, dev))

    sides = SideCheck()

    def indexed(corpus: Corpus) -> IndexedCorpus:
        data = IndexedCorpus(corpus, pipeline.indexer, constraints.scores(corpus))
        sides.add(data)
        return data

    def checked(chunks: Iterable[Corpus]) -> Iterator[Corpus]:
        count = 0
        for chunk in chunks:
            count += len(chunk)
            yield chunk
        constraints.check_end(count)

    scores, words = None, Corpus.of(dev)
    if gold and chooses_layer:
        layer = _best_layer(pipeline, words, gold)
        pipeline, record = settings.at_layer(ranks.from_leader(layer)).load()
    if gold and settings.tune_threshold:
        threshold = tune_threshold(pipeline, indexed(words), gold.within(words.lengths, words.pair))
        logger.info("the best threshold on the dev gold is %s", threshold)
    if gold and ranks.is_leader():
        scores = dev_report(pipeline, indexed(words), gold)
    if settings.save and ranks.is_leader():
        Checkpoint(pipeline, record).save(settings.save)
    chunks = Corpus.chunks(
        chain(dev, pairs), 1 if settings.line_buffered else chunk_pairs(pipeline)
    )
    outputs.write(pipeline, checked(chunks), lambda one: (indexed(one), range(len(one)))).warn()
    return scores


def _best_layer(pipeline: Pipeline, words: Corpus, gold: Gold) -> int:
    assert pipeline.evidence is not None
    encoder, dev = pipeline.evidence.encoder, gold.within(words.lengths, words.pair)
    whole = all_layers(encoder.name, encoder.precision, pipeline.device)
    layer = best_layer_on_gold(whole, words, dev, pipeline.indexer.text)
    logger.info("the best layer on the dev gold is %d", layer)
    return layer
