"""Penn Treebank brackets."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from typing import NamedTuple

from synalign.errors import input_error
from synalign.text.lines import MAX_LINE_BYTES, File
from synalign.text.trees import UNLABELLED, Tree, in_preorder

_TOKEN = re.compile(r"[()]|[^() \t]+")
_WRAPPERS = ("", "ROOT", "TOP")
_TRACE = "-NONE-"
ESCAPES = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_LOOKAHEAD = 200


class _Block(NamedTuple):
    """Lines whose brackets balance. A blank line is a block without text."""

    first_line: int
    last_line: int
    text: str


def read_bracketed(lines: Iterable[str], file: File) -> Iterator[tuple[int, Tree]]:
    """Yield each tree with its first line. A failed parse has no words.

    A blank line is a failed parse, unless the file puts one after every tree.
    """
    blocks = _blocks(lines, file)
    head = list(islice(blocks, _LOOKAHEAD))
    skip_blanks = _blank_lines_separate(head)
    for line, _, text in chain(head, blocks):
        if text:
            yield from ((line, tree) for tree in _parse(text, file, line))
        elif not skip_blanks:
            yield line, Tree.flat([])


def _blocks(lines: Iterable[str], file: File) -> Iterator[_Block]:
    text, depth, first = "", 0, 0
    for number, line in enumerate(lines, 1):
        first = first if depth else number
        text += " " + line
        depth += line.count("(") - line.count(")")
        if depth < 0:
            raise input_error(file, number, "unbalanced brackets: a ')' too many")
        if depth == 0:
            yield _Block(first, number, text.strip(" \t"))
            text = ""
        elif len(text) > MAX_LINE_BYTES:
            break
    if depth:
        raise input_error(file, first, "unbalanced brackets: the tree that starts here lacks a ')'")


def _blank_lines_separate(blocks: list[_Block]) -> bool:
    trees = [block for block in blocks if block.text]
    if any(after.first_line == before.last_line + 1 for before, after in pairwise(trees)):
        return False
    is_spread = any(tree.last_line > tree.first_line for tree in trees)
    return is_spread or len(trees) > 2 or (len(trees) == 2 and not blocks[-1].text)


def _parse(text: str, file: File, line: int) -> Iterator[Tree]:
    words: list[str] = []
    labels: list[str] = []
    children: list[list[int]] = []
    # For each open bracket: its label, and the finished nodes inside it.
    stack: list[tuple[str, list[int]]] = []

    def add(label: str, below: list[int]) -> int:
        labels.append(label)
        children.append(below)
        return len(labels) - 1

    previous = ""
    for token in _TOKEN.findall(text):
        if token == "(":
            stack.append(("", []))
        elif not stack:
            problem = (
                "unbalanced brackets: a ')' too many"
                if token == ")"
                else f"expected '(', found {token[:40]!r}"
            )
            raise input_error(file, line, problem)
        elif token != ")" and previous == "(":
            stack[-1] = _category(token), []
        elif token != ")":
            if stack[-1][0] != _TRACE:
                words.append(ESCAPES.get(token, token))
                stack[-1][1].append(add("", []))
        else:
            label, below = stack.pop()
            if len(below) == 1 and not labels[below[0]] and label:
                labels[below[0]] = label  # The preterminal of a bare word.
            elif len(below) > 1 or (below and label not in _WRAPPERS):
                below = [add(label or UNLABELLED, below)]
            if stack:
                stack[-1][1].extend(below)
            else:
                names = [label or UNLABELLED for label in labels]
                yield in_preorder(words, names, children, below[0]) if below else Tree.flat([])
                words, labels, children = [], [], []
        previous = token


@lru_cache(maxsize=4096)
def _category(label: str) -> str:
    """Drop function tags and indices, as in NP-SBJ=2, but not the dashes of -LRB-."""
    return label if label.startswith(("-", "=")) else re.split(r"[-=]", label)[0]
