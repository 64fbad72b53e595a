"""Gold that comes with its text."""

from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.io.options import ReadOptions
from synalign.text.links.formats import read_records
from synalign.text.links.sets import Gold, GoldLinks


def read_gold_rows(
    file: File, options: ReadOptions, base: int | None = None, target_first: bool = False
) -> tuple[list[Pair], list[GoldLinks]]:
    """Return the pairs and their gold, from any format of links that has the sentences too."""
    pairs, records = [], []
    for record in read_records(file, base, options.encoding, options.columns):
        pair = Pair.of(*record.texts, options.split) if record.texts else Pair(*record.sides)
        if any(pair.sides):
            pairs.append(pair)
            records.append(record)
        elif record.links:
            problem = (
                "expected rows of source, target and links, and among more columns, --columns; "
                "for links alone, give their text too, with -s and -t or -i"
            )
            raise input_error(file, record.file_line, problem)
    gold = Gold.of(records, file, target_first)
    return pairs, gold.within([tuple(map(len, pair.sides)) for pair in pairs], pairs.__getitem__)
