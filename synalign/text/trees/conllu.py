"""CoNLL-U. The `conllu` package builds a dict for every word, and is several times slower."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from synalign.errors import input_error
from synalign.text.io.lines import File
from synalign.text.trees.dependencies import Dependencies, top_down
from synalign.text.trees.tree import UNLABELLED, Tree

_ID, _FORM, _UPOS, _XPOS, _HEAD, _DEPREL = 0, 1, 3, 4, 6, 7


def read_conllu(lines: Iterable[str], file: File) -> Iterator[tuple[int, Dependencies | Tree]]:
    """Yield each sentence with its first line.

    A failed parse is a `Tree` without nodes: a sentence with only comments, or without heads.
    """
    block: list[str] = []
    for number, line in enumerate(chain(lines, [""]), 1):
        if line.strip(" \t"):
            block.append(line)
        elif block:
            # Comments that stand alone are a file header, unless they describe a sentence.
            if any(
                not row.startswith("#") or re.match(r"#\s*(sent_id|text)\b", row) for row in block
            ):
                yield number - len(block), _parse(block, file, number - len(block))
            block = []


def _parse(block: list[str], file: File, first_line: int) -> Dependencies | Tree:
    fine_tags: list[str] = []
    relations: list[str] = []
    parse = Dependencies([], [], [], [], fine_tags, relations)
    words, tags, heads, contractions = parse[:4]
    lines: list[int] = []
    unparsed = False
    for number, line in enumerate(block, first_line):
        if line[0] == "#":
            continue
        row = line.split("\t") if "\t" in line else line.split()
        if len(row) <= _HEAD:
            problem = (
                f"expected a bracketed tree, or the 10 columns of CoNLL-U; found {line[:40]!r}"
            )
            raise input_error(file, number, problem)
        if row[_ID].strip() != str(len(words) + 1):
            if span := re.fullmatch(rf"{len(words) + 1}-(\d{{1,9}})", row[_ID].strip()):
                contractions.append((range(len(words), int(span[1])), row[_FORM]))
            elif not re.fullmatch(r"\d+\.\d+", row[_ID].strip()):
                problem = f"expected word {len(words) + 1}, found {row[_ID][:40]!r}"
                raise input_error(file, number, f"{problem}; a blank line must end each sentence")
            continue
        head = row[_HEAD].strip()
        if head == "_":
            unparsed, head = True, "0"
        elif not head.isdecimal() or len(head) > 9:
            raise input_error(file, number, f"the head {head[:40]!r} is not a word number")
        tag = row[_UPOS] if row[_UPOS] != "_" else row[_XPOS]
        words.append(row[_FORM])
        tags.append(tag if tag != "_" else UNLABELLED)
        is_whole = len(row) > _DEPREL
        fine_tags.append(row[_XPOS] if is_whole and row[_XPOS] != "_" else "")
        relations.append(row[_DEPREL] if is_whole and row[_DEPREL] != "_" else "")
        heads.append(int(head) - 1)
        lines.append(number)
    if unparsed or not words:
        return Tree(words, [], [])
    if max(heads) >= len(words):
        problem = f"the head {max(heads) + 1} is outside a sentence of {len(words)} words"
        raise input_error(file, lines[heads.index(max(heads))], problem)
    if any(not span or span.stop > len(words) for span, _ in contractions):
        raise input_error(file, first_line, "a multiword range runs outside the sentence")
    if len(reached := top_down(heads)) < len(words):
        word = min(set(range(len(words))).difference(reached))
        for _ in words:
            word = heads[word]
        raise input_error(file, lines[word], f"the heads form a cycle through word {word + 1}")
    return parse
