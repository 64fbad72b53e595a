"""Reading links in every format that synalign writes, and in the common dialects of gold."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, repeat, starmap, takewhile

import msgspec

from synalign.errors import input_error, name_lines
from synalign.settings import Probability
from synalign.text.bitext import Pair
from synalign.text.io.contents import SAMPLE_ROWS
from synalign.text.io.lines import File, Lines, read_lines
from synalign.text.links.beside_text import read_table
from synalign.text.links.numbering import Numbered, in_order
from synalign.text.links.pharaoh import is_links, rebased, without_scores
from synalign.text.links.pharaoh import parse_record as parse_record
from synalign.text.links.records import NO_LINKS, Index, Link, Record
from synalign.text.tokens import split_at_spaces

logger = logging.getLogger(__name__)

_SENTENCE_NUMBER = re.compile(r"\s*(\d{1,7})[.:]?(?:\s+|$)(?:\|\|\|)?", re.ASCII)
_COLUMNS = re.compile(
    r"\s*(\d{1,7})\s+(\d{1,9})\s+(\d{1,9})(?:\s+([SPsp]))?(?:\s+[-\d.e]+)?\s*", re.ASCII
)
_BLOCK_START = re.compile(r"\s*SENT:?\s*(\d{1,7})\s*", re.ASCII)
_BLOCK_ROW = re.compile(r"\s*([SP])\s+(\d{1,9})\s+(\d{1,9})\s*", re.ASCII)
_GIZA_START = re.compile(r"# Sentence pair \((\d{1,12})\)", re.ASCII)
_GIZA_WORD = re.compile(r"(?<![^ ])([^ ]+) \(\{((?: \d{1,9})*) \}\)", re.ASCII)
_BIPARSE_START = re.compile(r"[\[<{] .* [\]>}]|[^ ]+/[^ ]+")
_UNCLOSED = " "  # No token is a bare space.
_BIPARSE_LEAF = re.compile(r"((?:\\.|[^\\/])+)/((?:\\.|[^\\/])+)")


class _Result(msgspec.Struct):
    """What counts here of `--format jsonl`. Other tools give a link its score, or write lines."""

    links: list[list[Index | float]] | str
    source: list[str] | str | None = None
    target: list[str] | str | None = None
    posteriors: list[tuple[Index, Index, Probability]] = []
    unsure: set[tuple[Index, Index]] = set()


class _Place(msgspec.Struct):
    line: Index | str | None = None


def read_records(
    file: File,
    base: int | None = None,
    encoding: str | None = None,
    columns: list[str] | None = None,
    text: Sequence[Pair] | None = (),
) -> Iterator[Record]:
    """Yield a record for each pair. The first line that is not blank tells the format.

    Args:
        base: The index of the first token: by default 0, and 1 in the 2003 shared task's columns.
        columns: The sides, where the links are a column of a table.
        text: The first pairs. Results that were filtered or sorted along with their text stay in
            the order of their file. So do all results with None, where they are their own text.
    """
    said: set[str] = set()
    for record in _in_any_format(
        enumerate(read_lines(file, encoding), 1), file, base, columns, text
    ):
        if record.source:
            record.said = said
        yield record


def _in_any_format(
    lines: Lines,
    file: File,
    base: int | None,
    columns: list[str] | None,
    text: Sequence[Pair] | None,
) -> Iterator[Record]:
    head = []
    for item in lines:
        head.append(item)
        if item[1].strip():
            break
    lines, first = chain(head, lines), head[-1][1].strip()
    filled = (item for item in lines if item[1].strip())
    has_cells = "|||" in first or "\t" in first

    def warn_of_idle(name: str) -> None:
        if base is not None:
            logger.warning(
                "--gold-base has no effect: %s is %s, whose indices are fixed", file, name
            )
        if columns:
            logger.warning("--columns has no effect: %s is %s", file, name)

    if re.match(r'\{\s*("|$)', first) and not (has_cells and not first.endswith("}")):
        warn_of_idle("JSON Lines")
        return _json_lines(filled, file, text)
    if _GIZA_START.match(first):
        warn_of_idle("an A3 file of GIZA++")
        return in_order(_giza(lines, file), file)
    if _COLUMNS.fullmatch(first):
        return _columns(filled, file, 1 if base is None else base)
    if _BLOCK_START.fullmatch(first):
        return _blocks(filled, file, base or 0)
    numbered = _SENTENCE_NUMBER.match(first)
    rest = first[numbered.end() :] if numbered else first
    # After a sentence number, another number is no score but a sentence, as in a list.
    is_text = numbered and re.match(r"\s*[\d.]+\s*(\t|\|)", rest)
    if is_text or not is_links(without_scores(rest)):
        if _BIPARSE_START.fullmatch(first) and not has_cells:
            warn_of_idle("a file of biparses")
            return (_biparse(line, file, number) for number, line in lines)
        if (records := read_table(lines, file, base or 0, columns)) is not None:
            return records
        parse_record(rest, file, head[-1][0])  # Names what is no link.
        raise input_error(file, head[-1][0], "expected links such as 0-1")
    if numbered:
        return in_order(_numbered(filled, file, base or 0), file, is_sparse=True)
    return (parse_record(line, file, number, base or 0) for number, line in lines)


def _json_lines(lines: Lines, file: File, text: Sequence[Pair] | None) -> Iterator[Record]:
    head = list(islice(lines, SAMPLE_ROWS))
    places, lines = [_place(line) for _, line in head], chain(head, lines)
    is_with_text = text is None or (
        len(text) >= len(head)
        and places != list(range(1, len(head) + 1))
        and all(
            _result(line, file, number).sides == pair.sides
            for (number, line), pair in zip(head, text, strict=False)
        )
    )
    if None in places or is_with_text:
        return (_result(line, file, number) for number, line in lines)

    def numbered(number: int, line: str) -> Numbered:
        if (place := _place(line)) is None:
            _result(line, file, number)
            raise input_error(file, number, "expected the key 'line', as on the first line")
        return Numbered(place, number, partial(_result, line, file, number))

    return in_order(starmap(numbered, lines), file)


def _place(line: str) -> int | None:
    try:
        place = msgspec.json.decode(line, type=_Place).line
    except (msgspec.DecodeError, RecursionError):
        return None
    return place if isinstance(place, int) else None


def _result(line: str, file: File, number: int) -> Record:
    try:
        found = msgspec.json.decode(line, type=_Result)
        if isinstance(found.links, str):
            record = parse_record(found.links, file, number)
        else:
            cells = [link[:2] for link in found.links]
            record = Record(msgspec.convert(cells, set[tuple[Index, Index]]), file_line=number)
            scored = (link for link in found.links if len(link) == 3 and 0 <= link[2] <= 1)
            record.posteriors = [(int(i), int(j), score) for i, j, score in scored]
    except (msgspec.DecodeError, RecursionError) as error:
        raise input_error(file, number, f"not a result of --format jsonl: {error}") from None
    record.source, record.target = (
        split_at_spaces(side) if isinstance(side, str) else side
        for side in (found.source, found.target)
    )
    record.posteriors = found.posteriors or record.posteriors
    record.unsure |= found.unsure & record.links
    return record


def _numbered(lines: Lines, file: File, base: int) -> Iterator[Numbered]:
    def parse(links: str, number: int) -> Record:
        record = parse_record(links, file, number, base)
        record.is_numbered = True
        return record

    for number, line in lines:
        if not (match := _SENTENCE_NUMBER.match(line)):
            raise input_error(file, number, "expected a sentence number, as on the first line")
        yield Numbered(int(match[1]), number, partial(parse, line[match.end() :], number))


class _BySentence(dict[int, Record]):
    """Gathers rows that may come in any order."""

    def add(self, sentence: int, link: Link, is_sure: bool, number: int) -> None:
        record = self.setdefault(sentence, Record(set(), file_line=number, is_numbered=True))
        if is_sure:
            record.unsure.discard(link)
        elif link not in record.links:
            record.unsure.add(link)
        record.links.add(link)
        record.file_lines[link] = number

    def in_order(self, first: int) -> Iterator[Record]:
        for sentence in sorted(self):
            yield from repeat(NO_LINKS, sentence - first)
            yield self[sentence]
            first = sentence + 1


def _columns(lines: Lines, file: File, base: int) -> Iterator[Record]:
    records, first, both_null = _BySentence(), 1, []
    for number, line in lines:
        if not (match := _COLUMNS.fullmatch(line)):
            raise input_error(file, number, "expected a sentence number, two positions, and S or P")
        sentence, i, j = map(int, match.groups()[:3])
        first = min(first, sentence)
        if min(i, j) >= base:  # Else one of the words is null.
            records.add(sentence, (i - base, j - base), match[4] not in ("P", "p"), number)
        elif i == j:
            both_null.append(number)
    if both_null:
        logger.warning(
            "%s: rows with a 0 were dropped as links to null, but null is linked to null at %s; "
            "if positions start at 0, pass --gold-base 0", file, name_lines(both_null),
        )  # fmt: skip
    return records.in_order(first)


def _blocks(lines: Lines, file: File, base: int) -> Iterator[Record]:
    records, first, sentence = _BySentence(), 1, 0
    for number, line in lines:
        if match := _BLOCK_START.fullmatch(line):
            first = min(first, sentence := int(match[1]))
        elif match := _BLOCK_ROW.fullmatch(line):
            link = rebased((int(match[2]), int(match[3])), base, file, number)
            records.add(sentence, link, match[1] == "S", number)
        else:
            raise input_error(file, number, "expected 'SENT: n', 'S i j' or 'P i j'")
    return records.in_order(first)


def _giza(lines: Lines, file: File) -> Iterator[Numbered]:
    for number, line in lines:
        if not line.strip():
            continue
        generated, given = (next(lines, (0, ""))[1] for _ in range(2))
        if not (start := _GIZA_START.match(line)) or not _GIZA_WORD.search(given):
            raise input_error(
                file, number, "expected the three lines of a pair in a GIZA++ A3 file"
            )
        yield Numbered(
            int(start[1]), number, partial(_giza_pair, generated, given, file, number + 2)
        )


def _giza_pair(generated: str, given: str, file: File, number: int) -> Record:
    words = _GIZA_WORD.findall(given)[1:]
    links = {
        rebased((i, int(j)), 1, file, number)
        for i, (_, places) in enumerate(words, 1)
        for j in places.split()
    }
    source, target = [word for word, _ in words], list(filter(None, generated.split(" ")))
    return Record(links, source, target, file_line=number, may_be_reversed=True)


def _biparse(line: str, file: File, number: int) -> Record:
    # For each open node: its bracket, and for each child its target words with their sources.
    stack: list[tuple[str, list[list[tuple[str, range]]]]] = [("", [])]
    source: list[str] = []
    tokens = iter(re.findall(r"(?:\\.|[^\\ ])+", line))

    def add_leaf(*sides: Iterable[str]) -> None:
        own, other = (
            [re.sub(r"\\(.)", r"\1", one) for one in side if one != "ε"] for side in sides
        )
        stack[-1][1].append([(word, range(len(source), len(source) + len(own))) for word in other])
        source.extend(own)

    for token in tokens:
        if token in ("[", "<"):
            stack.append((token, []))
        elif stack[-1][0] + token in ("[]", "<>"):
            bracket, children = stack.pop()
            stack[-1][1].append(list(chain(*children[:: 1 if bracket == "[" else -1])))
        elif leaf := _BIPARSE_LEAF.fullmatch(token):
            add_leaf([leaf[1]], [leaf[2]])
        elif token == "{":
            block = list(takewhile("}".__ne__, chain(tokens, [_UNCLOSED])))
            if block.count("/") != 1 or _UNCLOSED in block:
                raise input_error(
                    file, number, "expected a block such as { potato / pomme de terre }"
                )
            add_leaf(block[: block.index("/")], block[block.index("/") + 1 :])
        else:
            raise input_error(file, number, f"expected a link or a biparse, found {token[:40]!r}")
    if len(stack) > 1:
        raise input_error(file, number, "the biparse lacks a closing bracket")
    target = list(chain(*stack[0][1]))
    links = {(i, j) for j, (_, rows) in enumerate(target) for i in rows}
    return Record(links, source, [word for word, _ in target], file_line=number)
