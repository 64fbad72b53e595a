"""Penn Treebank brackets."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from typing import NamedTuple

from synalign.errors import input_error
from synalign.text.io.lines import MAX_LINE_BYTES, File
from synalign.text.tokens import BRACKETS
from synalign.text.trees.tree import UNLABELLED, Tree, in_preorder

_TOKEN = re.compile(r"[()]|[^() \t]+")
_WRAPPERS = ("", "ROOT", "TOP")
_TRACE = "-NONE-"
# Nodes that may be empty. The last two are spaCy's, over a word that is a space.
_WORDLESS = ("", _TRACE, "_SP", "SPACE")
_LOOKAHEAD = 200
# What parsers write on a line of its own when they give up.
FAILURE_MARK = re.compile(
    r"\s*(SENTENCE_SKIPPED_OR_UNPARSABLE|Sentence skipped.*|Sentence too long.*|null|none|nil|n/a"
    r"|no[ _-]?parse|(parse[ _-]?)?(fail(ed|ure)?|error)|time[ _-]?out|skipped|unparsable)\.?\s*",
    re.IGNORECASE,
)
# A parenthesis that is a word, as in (-LRB- (), or that is part of one, as in (NN f(x)).
_RAW_WORD = re.compile(
    r"(\((?!ROOT |TOP )[^\s()]+ )(\(|\)|(?:[^\s()]++\([^\s()]*+\))++[^\s()]*+)(?=\))"
)
_MAY_HAVE_RAW_WORD = re.compile(r" \(?\)|[^ ()]\(")
_HIDE, _SHOW = str.maketrans("()", "\ue028\ue029"), str.maketrans("\ue028\ue029", "()")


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
        if not depth and not line.startswith("(") and FAILURE_MARK.fullmatch(line):
            line = "()"
        elif _MAY_HAVE_RAW_WORD.search(line):
            line = _hide_raw_words(line, depth)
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


def _hide_raw_words(line: str, depth: int) -> str:
    """Take the brackets that are words out of the count, unless only counting them balances."""

    def balance(text: str) -> int:
        return depth + text.count("(") - text.count(")")

    hidden = _RAW_WORD.sub(lambda match: match[1] + match[2].translate(_HIDE), line)
    return line if balance(line) == 0 != balance(hidden) else hidden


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
                words.append(
                    BRACKETS.get(token) or (token if token.isascii() else token.translate(_SHOW))
                )
                stack[-1][1].append(add("", []))
        else:
            label, below = stack.pop()
            is_empty = previous not in "()" and not below and label not in _WORDLESS
            if stack and words and is_empty:
                problem = (
                    f"the node {label[:40]!r} is empty; write a parenthesis in a word as -LRB-"
                )
                raise input_error(file, line, problem)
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
