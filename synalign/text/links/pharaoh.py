"""One line of links, with any scores that an aligner has added."""

import re

from synalign.errors import input_error
from synalign.text.io.lines import File
from synalign.text.links.records import Link, Record

_INDICES = r"\d{1,9}(?:,\d{1,9}){0,63}"
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf|nan)"
# After a hyphen, only a fraction is a score.
_OWN_SCORE = rf"(?:[:/(]|-(?=\d*[.e]))({_NUMBER})\)?"
_LINK = re.compile(rf"({_INDICES})([-?pPsS])({_INDICES})(?:-([SPsp]))?(?:{_OWN_SCORE})?", re.ASCII)
_SPANS = re.compile(r"(\d{1,9}):(\d{1,9})-(\d{1,9}):(\d{1,9})", re.ASCII)
_SCORE = re.compile(rf"\s*{_NUMBER}\s*", re.ASCII)
_FIELD_END = re.compile(r"\|\|\||\t")


def is_links(line: str) -> bool:
    """Tell whether `parse_record` would read a line."""
    return all(_LINK.fullmatch(item) or _SPANS.fullmatch(item) for item in line.split())


def without_scores(line: str) -> str:
    """Leave out the fields that score a whole pair.

    >>> without_scores("0-0 1-2 ||| -11.4")
    '0-0 1-2 '
    """
    if "|" not in line and "\t" not in line:
        return line
    return " ".join(field for field in _FIELD_END.split(line) if not _SCORE.fullmatch(field))


def parse_record(line: str, file: File, number: int, base: int = 0) -> Record:
    """Parse a line of Pharaoh links, of phrase pairs or of character spans."""
    record = Record(set(), file_line=number)
    sure = set()
    for item in without_scores(line).split():
        if match := _LINK.fullmatch(item):
            if "," in item:
                links = [(int(i), int(j)) for i in match[1].split(",") for j in match[3].split(",")]
            else:
                links = [(int(match[1]), int(match[3]))]
            if base:
                links = [rebased(link, base, file, number) for link in links]
            record.links.update(links)
            if match[2] in "-sS" and match[4] not in ("P", "p"):
                sure.update(links)
            if match[5] and 0 <= (score := float(match[5])) <= 1:
                record.posteriors += [(i, j, score) for i, j in links]
        elif match := _SPANS.fullmatch(item):
            a, b, c, d = map(int, match.groups())
            record.character_spans.append(((a, b), (c, d)))
        else:
            raise input_error(file, number, f"expected a link such as 0-1, found {item[:40]!r}")
    record.unsure = record.links - sure
    return record


def rebased(link: Link, base: int, file: File, number: int) -> Link:
    """Return a link counted from 0."""
    if min(link) < base:
        raise input_error(file, number, "link {}-{} has a 0, so it is not one-based".format(*link))
    return link[0] - base, link[1] - base
