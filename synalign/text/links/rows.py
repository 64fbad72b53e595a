"""Gold that comes with its text, as rows of source, target and links."""

import logging
import re

from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.io.options import ReadOptions
from synalign.text.io.tables import read_rows
from synalign.text.links.formats import parse_record
from synalign.text.links.sets import Gold, GoldLinks

logger = logging.getLogger(__name__)

_LINK_START = re.compile(r"\s*\d+\D\d")


def read_gold_rows(
    file: File, options: ReadOptions, base: int | None = None, target_first: bool = False
) -> tuple[list[Pair], list[GoldLinks]]:
    """Return the pairs and their gold, which is checked against them.

    Rows above the first that has links, such as a title and a heading, are passed over.
    """
    pairs, gold = list[Pair](), list[GoldLinks]()
    for number, cells in read_rows(file, options.encoding):
        source, target, links, *rest = [*cells, "", ""]
        if not pairs and not _LINK_START.match(links):
            logger.info("%s:%d has no links, and is passed over", file, number)
            continue
        if len(cells) < 2 or any(map(str.strip, rest)):
            problem = f"expected 3 columns (source, target and links), found {len(cells)}"
            raise input_error(file, number, problem)
        record = parse_record(links, file, number, base or 0)
        found = record.without_text(file)
        own = GoldLinks(found - record.unsure, found, dict.fromkeys(found, number))
        pairs.append(Pair.of(source.strip(" \t"), target.strip(" \t"), options.split))
        gold.append(own.reversed() if target_first else own)
    if not pairs:
        problem = "expected rows of source, target and links; for links alone, give their text too"
        raise input_error(file, None, f"{problem}, with -s and -t or -i")
    return pairs, Gold(file, gold).within([tuple(map(len, pair.sides)) for pair in pairs])
