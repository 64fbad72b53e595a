"""The job behind `finetune`: gold in, and a small model out."""

import logging
from typing import Any

from synalign.checkpoint import Checkpoint
from synalign.data.corpus import Corpus
from synalign.distributed import ranks
from synalign.distributed.host import import_lightning
from synalign.distributed.launch import run_on_ranks
from synalign.errors import name_lines
from synalign.jobs.piped import with_piped_models
from synalign.jobs.plan import plan_finetuning
from synalign.own_code import import_code
from synalign.ready_made import tuned_file
from synalign.text.bitext import Pair
from synalign.text.io.columns import parse_columns
from synalign.text.io.lines import check_one_stdin
from synalign.text.io.options import ReadOptions
from synalign.text.io.output import check_writable
from synalign.text.links.rows import read_gold_rows
from synalign.text.links.sets import Gold
from synalign.text.tokens import tokenizer
from synalign.training.additions import Additions
from synalign.training.settings import FinetuneSettings

logger = logging.getLogger(__name__)


@with_piped_models
def finetune(config: dict[str, Any], additions: Additions | None = None) -> Checkpoint:
    """Train on all the gold that the config names, and write the model if it says where."""
    settings = plan_finetuning(config).settings
    start = [settings.resume, tuned_file(settings.encoder.name)]
    check_writable([settings.save], [*settings.rows, *settings.data.files(), *start])
    pairs, gold = _read(settings)
    corpus, shared = Corpus.of(pairs), config | {"output_dir": None}
    work = _on_rank, corpus, gold, settings, additions or Additions()
    return run_on_ranks(settings.trainer, *work, identity=lambda: (shared, corpus.fingerprint()))


def _read(settings: FinetuneSettings) -> tuple[list[Pair], list[Gold]]:
    """Return the pairs that can be trained on, and the gold that each file has for them."""
    data, raw = settings.data, settings.text.tokenize
    check_one_stdin([*settings.rows, *data.files()])
    columns = None if data.has_text else parse_columns(data.columns)
    options, is_swapped = (
        ReadOptions(data.encoding, tokenizer(raw), columns),
        data.gold_order == "target-source",
    )
    parts = {
        file: read_gold_rows(file, options, data.gold_base, is_swapped) for file in settings.rows
    }
    if (known := data.read_training_gold()) is not None:
        text = list(data.read_pairs(raw))
        lengths = [tuple(map(len, pair.sides)) for pair in text]
        parts[str(known.file)] = text, known.within(lengths, text.__getitem__)
    pairs, files, limit = [], [], settings.text.max_length
    for file, part in parts.items():
        kept, lines = [], []
        for pair, links in (row for row in zip(*part, strict=False) if row[1].possible):
            if all(0 < len(side) <= limit for side in pair.sides):
                pairs.append(Pair(*pair.sides))
                kept.append(links)
            else:
                lines.append(min(links.lines.values()))
        if lines:
            problem = f"pairs with an empty side or over text.max_length={limit} are left out"
            logger.warning("%s: %s: %s", file, problem, name_lines(lines))
        files += [Gold(file, kept)] if kept else []
    return pairs, files


def _on_rank(
    corpus: Corpus, gold: list[Gold], settings: FinetuneSettings, additions: Additions
) -> Checkpoint:
    import_code(settings.code)
    import_lightning()
    from synalign.training.finetuning import finetune

    checkpoint = finetune(corpus, gold, settings, additions)
    if settings.save and ranks.is_leader():
        checkpoint.save(settings.save)
        logger.info("saved the model to %s; align with --pretrained %s", *[settings.save] * 2)
    return checkpoint
