"""Links from a file, in place of an aligner's probabilities."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from synalign.errors import input_error
from synalign.projection.probabilities import Linked, Probabilities
from synalign.projection.request import Request, Text
from synalign.projection.units import Units, units_of
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.links.formats import read_records
from synalign.text.links.records import USUAL_ADVICE, Record, padded
from synalign.text.tokens import Tokens, tokenizer

# What a link counts if its file gives no probability: a sure one, and one that is only possible.
_SURE, _POSSIBLE = 0.9, 0.05
_ADVICE = ", and count given tokens or the parts between spaces"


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
    source, target = tokens = [
        _tokens(side, own, is_raw)
        for side, own in zip((request.source, request.target), record.sides, strict=True)
    ]
    pair = Pair(source.forms, target.forms, None, None, source.text, target.text)
    record = record.fitted(pair, file, USUAL_ADVICE + ("" if is_raw else _ADVICE))
    cells = {link: _POSSIBLE if link in record.unsure else _SURE for link in record.links}
    cells |= {(i, j): value for i, j, value in record.posteriors}
    units = units_of(request)
    return Linked(*units, Probabilities.of_cells(cells).moved(tokens, units))


def _tokens(side: Text, own: list[str], is_raw: bool) -> Units:
    """Take the file's own tokens if they make up the text. Else `fitted` carries the links over."""
    if own and all(own) and "".join("".join(own).split()) == "".join(side.text.split()):
        with suppress(ValueError):
            return Units(side.text, Tokens.within(side.text, own).spans)
    if side.tokens is not None and not is_raw:
        return Units(side.text, side.tokens)
    forms = tokenizer(is_raw)(side.text.replace("\n", " ").replace("\r", " "))
    return Units(side.text, Tokens.within(side.text, forms).spans)
