"""The job behind `align --reorder`: align, learn the word order, and align again in that order."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from synalign._moved import old_names
from synalign.data.corpus import Corpus
from synalign.jobs.outputs import chunk_pairs
from synalign.reorder.orders import restore_links
from synalign.reorder.reorderer import DEFAULT_METHOD, Reorderer, described
from synalign.text.bitext import Pair
from synalign.text.io.output import write_lines
from synalign.text.links.sets import Link, format_links
from synalign.training.run import Run

logger = logging.getLogger(__name__)


def align_reordered(corpus: Corpus, train: Callable[[Corpus], Run], file: str) -> None:
    """Write the links of the second run, over the original source."""

    def pairs() -> Iterator[Pair]:
        return map(corpus.pair, range(len(corpus)))

    linked = zip(pairs(), _links(train(corpus)), strict=True)
    logger.info("learning the target's word order from these links")
    reorderer = Reorderer.from_pairs(linked, DEFAULT_METHOD)
    orders = [
        order for _, order in reorderer.ordered(described(one.source_tree for one in pairs()))
    ]
    logger.info("aligning the reordered source")
    reordered = Corpus.of(
        Pair([pair.source[index] for index in order], pair.target)
        for pair, order in zip(pairs(), orders, strict=True)
    )
    write_lines(file, map(format_links, map(restore_links, _links(train(reordered)), orders)))


def _links(run: Run) -> Iterator[set[Link]]:
    pipeline, pairs = run.pipeline, np.arange(len(run.data.corpus))
    for part in np.split(pairs, range(0, len(pairs), chunk_pairs(pipeline))[1:]):
        yield from map(set, pipeline.links_by([pipeline.decoder], run.data, part)[0])


__getattr__ = old_names(__name__)
