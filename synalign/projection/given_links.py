"""Links from a file, in place of an aligner's probabilities."""

from collections.abc import Iterable, Iterator

from synalign.errors import input_error
from synalign.projection.probabilities import Linked, Probabilities
from synalign.projection.request import Request, Text
from synalign.projection.units import Units, units_of
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.links.formats import read_records
from synalign.text.links.records import Record, padded
from synalign.text.tokens import Tokens, tokenizer

# What a link counts if its file gives no probability: a sure one, and one that is only possible.
_SURE, _POSSIBLE = 0.9, 0.05


def links_from_file(
    requests: Iterable[Request], file: File, encoding: str | None = None, is_raw: bool = False
) -> Iterator[tuple[Request, Linked]]:
    """Give each request the next record. With `is_raw`, it counts the tokens of `--tokenize`."""
    records = read_records(file, None, encoding)
    endless, line, count = padded(records), None, 0
    for count, request in enumerate(requests, 1):
        if (record := next(endless, None)) is None:
            raise input_error(
                file, line, f"the links end here, but the text goes on to pair {count}"
            )
        line = record.file_line
        yield request, linked_by(request, record, file, is_raw)
    for record in records:
        if record.links or record.character_spans:
            problem = f"links without a pair: the text ends at {count}"
            raise input_error(file, record.file_line, problem)


def linked_by(request: Request, record: Record, file: File, is_raw: bool = False) -> Linked:
    """Fit a record to a request. Its links count its own tokens, if it has any."""
    own = (None, None) if record.may_be_reversed else (record.source, record.target)
    try:
        tokens = list(map(_tokens, (request.source, request.target), own, [is_raw] * 2))
    except ValueError:
        problem = (
            f"these links are for other words than {request.source.text!r:.40} and its translation"
        )
        raise input_error(file, record.file_line, problem) from None
    source, target = tokens
    record = record.fitted(
        Pair(source.forms, target.forms, None, None, source.text, target.text), file
    )
    cells = {link: _POSSIBLE if link in record.unsure else _SURE for link in record.links}
    cells |= {(i, j): value for i, j, value in record.posteriors}
    units = units_of(request)
    return Linked(*units, Probabilities.of_cells(cells).moved(tokens, units))


def _tokens(side: Text, own: list[str] | None, is_raw: bool) -> Units:
    if side.tokens is not None and (not is_raw if own is None else len(own) == len(side.tokens)):
        return Units(side.text, side.tokens)
    forms = own or tokenizer(is_raw)(side.text.replace("\n", " ").replace("\r", " "))
    return Units(side.text, Tokens.within(side.text, forms).spans)
