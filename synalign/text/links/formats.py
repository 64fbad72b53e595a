"""Reading links in every format that synalign writes, and in the common dialects of gold."""

import logging
import re
from collections.abc import Iterator
from itertools import chain, repeat

import msgspec

from synalign.errors import input_error, name_lines
from synalign.text.io.lines import File, Lines, read_lines
from synalign.text.links.records import NO_LINKS, Link, Record

logger = logging.getLogger(__name__)

_INDICES = r"\d{1,9}(?:,\d{1,9}){0,63}"
_LINK = re.compile(rf"({_INDICES})([-?pPsS])({_INDICES})(?:-([SPsp]))?", re.ASCII)
_SPANS = re.compile(r"(\d{1,9}):(\d{1,9})-(\d{1,9}):(\d{1,9})", re.ASCII)
_SENTENCE_NUMBER = re.compile(r"\s*(\d{1,7})[.:]?(?:\s+|$)(?:\|\|\|)?", re.ASCII)
_COLUMNS = re.compile(
    r"\s*(\d{1,7})\s+(\d{1,9})\s+(\d{1,9})(?:\s+([SPsp]))?(?:\s+[\d.]+)?\s*", re.ASCII
)
_BLOCK_START = re.compile(r"\s*SENT:?\s*(\d{1,7})\s*", re.ASCII)
_BLOCK_ROW = re.compile(r"\s*([SP])\s+(\d{1,9})\s+(\d{1,9})\s*", re.ASCII)
_GIZA_START = re.compile(r"# Sentence pair \(\d+\)")
_GIZA_WORD = re.compile(r"(?<![^ ])([^ ]+) \(\{((?: \d{1,9})*) \}\)", re.ASCII)
_BIPARSE_START = re.compile(r"[\[<] .* [\]>]|[^ ]+/[^ ]+")
_BIPARSE_LEAF = re.compile(r"((?:\\.|[^\\/])+)/((?:\\.|[^\\/])+)")


def read_records(
    file: File, base: int | None = None, encoding: str | None = None
) -> Iterator[Record]:
    """Yield a record for each pair. The first line that is not blank tells the format.

    `base` is the index of the first token: by default 0, and 1 in the 2003 shared task's columns.
    """
    lines: Lines = enumerate(read_lines(file, encoding), 1)
    head = []
    for item in lines:
        head.append(item)
        if item[1].strip():
            break
    lines, first = chain(head, lines), head[-1][1].strip()
    filled = (item for item in lines if item[1].strip())
    if first.startswith("{"):
        yield from _json_lines(filled, file)
    elif _GIZA_START.match(first):
        yield from _giza(lines, file)
    elif _COLUMNS.fullmatch(first):
        yield from _columns(filled, file, 1 if base is None else base)
    elif _BLOCK_START.fullmatch(first):
        yield from _blocks(filled, file, base or 0)
    elif _BIPARSE_START.fullmatch(first) and _third_field(first) is None:
        yield from (_biparse(line, file, number) for number, line in lines)
    elif _third_field(first) is not None:
        for number, line in lines:
            field = _third_field(line)
            yield parse_record(line if field is None else field, file, number, base or 0)
    elif _SENTENCE_NUMBER.match(first):
        yield from _numbered(filled, file, base or 0)
    else:
        yield from (parse_record(line, file, number, base or 0) for number, line in lines)


def parse_record(line: str, file: File, number: int, base: int = 0) -> Record:
    """Parse a line of Pharaoh links, of phrase pairs or of character spans."""
    record = Record(set(), file_line=number)
    sure = set()
    for item in line.split():
        if match := _LINK.fullmatch(item):
            if "," in item:
                links = [(int(i), int(j)) for i in match[1].split(",") for j in match[3].split(",")]
            else:
                links = [(int(match[1]), int(match[3]))]
            if base:
                links = [_rebased(link, base, file, number) for link in links]
            record.links.update(links)
            if match[2] in "-sS" and match[4] not in ("P", "p"):
                sure.update(links)
        elif match := _SPANS.fullmatch(item):
            a, b, c, d = map(int, match.groups())
            record.character_spans.append(((a, b), (c, d)))
        else:
            raise input_error(file, number, f"expected a link such as 0-1, found {item[:40]!r}")
    record.unsure = record.links - sure
    return record


def _rebased(link: Link, base: int, file: File, number: int) -> Link:
    if min(link) < base:
        raise input_error(file, number, "link {}-{} has a 0, so it is not one-based".format(*link))
    return link[0] - base, link[1] - base


def _third_field(line: str) -> str | None:
    """Return the links of `source ||| target ||| links`, or of the same with tabs."""
    fields = line.split("|||" if "|||" in line else "\t")
    has_text = len(fields) > 2 and not all(
        map(_LINK.fullmatch, (fields[1].strip() or fields[0]).split())
    )
    return fields[2] if has_text else None


def _json_lines(lines: Lines, file: File) -> Iterator[Record]:
    for number, line in lines:
        try:
            found = msgspec.json.decode(line, type=Record)
        except (msgspec.DecodeError, RecursionError) as error:
            raise input_error(file, number, f"not a result of --format jsonl: {error}") from None
        yield Record(found.links, found.source, found.target, found.posteriors, file_line=number)


def _numbered(lines: Lines, file: File, base: int) -> Iterator[Record]:
    expected = None
    for number, line in lines:
        if not (match := _SENTENCE_NUMBER.match(line)):
            raise input_error(file, number, "expected a sentence number, as on the first line")
        sentence = int(match[1])
        expected = min(sentence, 1) if expected is None else expected
        if sentence < expected:
            raise input_error(file, number, f"sentence {sentence} is out of order")
        yield from repeat(NO_LINKS, sentence - expected)
        record = parse_record(line[match.end() :], file, number, base)
        record.is_numbered, expected = True, sentence + 1
        yield record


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
            link = _rebased((int(match[2]), int(match[3])), base, file, number)
            records.add(sentence, link, match[1] == "S", number)
        else:
            raise input_error(file, number, "expected 'SENT: n', 'S i j' or 'P i j'")
    return records.in_order(first)


def _giza(lines: Lines, file: File) -> Iterator[Record]:
    for number, line in lines:
        if not line.strip():
            continue
        generated, given = (next(lines, (0, ""))[1] for _ in range(2))
        words = _GIZA_WORD.findall(given)
        if not _GIZA_START.match(line) or not words:
            raise input_error(
                file, number, "expected the three lines of a pair in a GIZA++ A3 file"
            )
        links = {
            _rebased((i, int(j)), 1, file, number + 2)
            for i, (_, places) in enumerate(words[1:], 1)
            for j in places.split()
        }
        source, target = [word for word, _ in words[1:]], list(filter(None, generated.split(" ")))
        yield Record(links, source, target, file_line=number + 2, may_be_reversed=True)


def _biparse(line: str, file: File, number: int) -> Record:
    # For each open node: its bracket, and for each child its target words' source positions.
    stack: list[tuple[str, list[list[int | None]]]] = [("", [])]
    sources = 0
    for token in re.findall(r"(?:\\.|[^\\ ])+", line):
        if token in ("[", "<"):
            stack.append((token, []))
        elif stack[-1][0] + token in ("[]", "<>"):
            bracket, children = stack.pop()
            stack[-1][1].append(list(chain(*children[:: 1 if bracket == "[" else -1])))
        elif leaf := _BIPARSE_LEAF.fullmatch(token):
            has_source, has_target = (side != "ε" for side in leaf.groups())
            stack[-1][1].append([sources if has_source else None] * has_target)
            sources += has_source
        else:
            raise input_error(file, number, f"expected a link or a biparse, found {token[:40]!r}")
    if len(stack) > 1:
        raise input_error(file, number, "the biparse lacks a closing bracket")
    partners = enumerate(chain(*stack[0][1]))
    return Record({(i, j) for j, i in partners if i is not None}, file_line=number)
