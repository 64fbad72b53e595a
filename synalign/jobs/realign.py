"""The job behind `align --reorder`: align, learn the word order, and align again in that order."""

import json
import logging
import pickle
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from synalign.distributed.cluster import is_under_srun, is_under_torchrun
from synalign.errors import SynalignError
from synalign.jobs import train as train_job
from synalign.reorder.orders import Order, read_orders, restore_links
from synalign.reorder.reorderer import DEFAULT_METHOD, Reorderer, described
from synalign.text.bitext import Pair
from synalign.text.io.output import (
    atomic_file,
    check_writable,
    line_writer,
    temporary_folder,
    write_lines,
)
from synalign.text.links.sets import format_links, read_links
from synalign.text.relations import RelationInputs
from synalign.training.settings import TrainSettings

logger = logging.getLogger(__name__)

_TEXT_KEYS = ("bitext", "source", "target", "source_trees", "target_trees", "columns")


def realign(config: dict[str, Any]) -> None:
    """Write the links of the second run, over the original source."""
    settings = TrainSettings.parse(config, "")
    _check(settings)
    inputs = RelationInputs(**settings.data.plain())
    check_writable([settings.links], [*inputs.files(), settings.init_from])
    with temporary_folder() as folder:
        kept, text, links, orders = (
            folder / name for name in ("pairs", "text.jsonl", "links", "orders")
        )
        # The text is read once, since it may come from a pipe.
        with atomic_file(kept) as stream:
            for pair in inputs.read_pairs(settings.text.tokenize):
                tree = pair.source_tree and pair.source_tree._replace(words=list(pair.source))
                pickle.dump(Pair(list(pair.source), list(pair.target), tree), stream)

        def align(sides: Iterable[tuple[list[str], list[str]]]) -> None:
            write_lines(
                text, (json.dumps({"source": one, "target": other}) for one, other in sides)
            )
            data = config["data"] | dict.fromkeys(_TEXT_KEYS) | {"bitext": str(text)}
            train_job.train(config | {"data": data, "links": str(links)})

        align(pair.sides for pair in _pairs(kept))
        logger.info("learning the target's word order from these links")
        reorderer = Reorderer.from_pairs(
            zip(_pairs(kept), read_links(links), strict=True), DEFAULT_METHOD
        )
        with line_writer(orders) as write:
            found = reorderer.ordered(described(pair.source_tree for pair in _pairs(kept)))
            write(" ".join(map(str, order)) for _, order in found)
        logger.info("aligning the reordered source")
        align(map(_reordered, _pairs(kept), read_orders(orders)))
        restored = map(restore_links, read_links(links), read_orders(orders))
        write_lines(settings.links or "-", map(format_links, restored))


def _check(settings: TrainSettings) -> None:
    """Refuse all that counts the source's positions, or that would outlive the second run."""
    data = settings.data
    if not data.source_trees:
        raise SynalignError("--reorder needs trees: pass --source-trees")
    refused = {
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
        "a model that uses trees": settings.model.needs_trees(),
    }
    for name, is_given in refused.items():
        if is_given:
            raise SynalignError(
                f"--reorder cannot go with {name}: align the output of "
                "`synalign reorder apply --format text` instead"
            )


def _pairs(file: Path) -> Iterator[Pair]:
    """Read back what this process has just written, in its private folder."""
    with file.open("rb") as stream:
        while stream.peek(1):
            yield pickle.load(stream)


def _reordered(pair: Pair, order: Order) -> tuple[list[str], list[str]]:
    return [pair.source[index] for index in order], pair.target
