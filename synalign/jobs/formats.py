"""The formats that `align` writes. Each turns a result and its line number into lines."""

import json
import math
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from synalign.text.io.escapes import one_token
from synalign.text.links.sets import format_links

if TYPE_CHECKING:
    from synalign.result import Alignment


def _giza(result: "Alignment", number: int, reverse: bool) -> list[str]:
    """The three lines of an A3 file: the generated sentence, then each given word's positions."""
    way = result.reverse if reverse else result.forward
    given, generated = (result.source, result.target)[:: -1 if reverse else 1]
    owners = dict(way.links) if reverse else {j: i for i, j in way.links}
    positions: list[list[str]] = [[] for _ in range(len(given) + 1)]
    for place in range(len(generated)):
        positions[owners.get(place, -1) + 1].append(f"{place + 1} ")
    # Moses finds the positions by their brackets.
    words = ["NULL", *(one_token(word).replace("({", "(&#123;") for word in given)]
    return [
        f"# Sentence pair ({number}) source length {len(given)} target length {len(generated)} "
        f"alignment score : {math.exp(min(way.log_likelihood, 0)):g}",
        "".join(f"{one_token(word)} " for word in generated),
        "".join(
            f"{word} ({{ {''.join(own)}}}) " for word, own in zip(words, positions, strict=True)
        ),
    ]


def _shared_task(result: "Alignment", number: int) -> list[str]:
    grid = result.posteriors.numpy()
    marks = ((i, j, "P" if (i, j) in result.possible else "S") for i, j in result.links)
    return [f"{number:04d} {i + 1} {j + 1} {mark} {grid[i, j]:.3f}" for i, j, mark in marks]


def _graded(result: "Alignment", number: int) -> list[str]:
    return [" ".join(f"{i}{'?' if (i, j) in result.possible else '-'}{j}" for i, j in result.links)]


def _words(result: "Alignment", number: int) -> list[str]:
    pairs = ((result.source[i], result.target[j]) for i, j in result.links)
    return ["\t".join(" ".join(map(one_token, pair)) for pair in pairs)]


def _awesome_words(result: "Alignment", number: int) -> list[str]:
    pairs = ((result.source[i], result.target[j]) for i, j in result.links)
    escaped = ([one_token(word).replace("<sep>", "&lt;sep&gt;") for word in pair] for pair in pairs)
    return [" ".join(map("<sep>".join, escaped))]


def _probabilities(result: "Alignment", number: int) -> list[str]:
    grid = result.posteriors.numpy()
    return [" ".join(f"{grid[link]:.4f}" for link in result.links)]


def _spans(result: "Alignment", number: int) -> list[str]:
    source, target = result.offsets
    spans = sorted({(*source[i], *target[j]) for i, j in result.links})
    return [" ".join(f"{a}:{b}-{c}:{d}" for a, b, c, d in spans if a < b and c < d)]


def _bitext(result: "Alignment", number: int) -> list[str]:
    sides = (" ".join(map(one_token, side)) for side in (result.source, result.target))
    return [" ||| ".join(side.replace("|||", "&#124;" * 3) for side in sides)]


def _json(result: "Alignment", number: int) -> list[str]:
    record = {
        "line": number,
        "source_text": result.texts[0],
        "target_text": result.texts[1],
        "source": result.source,
        "target": result.target,
        "source_offsets": result.offsets[0],
        "target_offsets": result.offsets[1],
        "links": result.links,
        "posteriors": [(*cell, round(value, 4)) for cell, value in result.likely_cells().items()],
        "forward": result.forward.links,
        "reverse": result.reverse.links,
        "score": round(result.score, 4),
        "forward_score": round(result.forward.score, 4),
        "reverse_score": round(result.reverse.score, 4),
    }
    if result.possible:
        record["unsure"] = result.possible
    if result.biparse:
        record["biparse"] = str(result.biparse)
    if result.phrases:
        record["phrases"] = result.phrases
    line = json.dumps(record, ensure_ascii=False, separators=(",", ":"))
    # Some readers end a line at these.
    return [re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", line)]


def _phrases(result: "Alignment", number: int) -> list[str]:
    return [
        " ".join("-".join(",".join(map(str, side)) for side in unit) for unit in result.phrases)
    ]


FORMATS: dict[str, Callable[["Alignment", int], list[str]]] = {
    "pharaoh": lambda result, _: [str(result)],
    "graded": _graded,
    "forward": lambda result, _: [format_links(result.forward.links)],
    "reverse": lambda result, _: [format_links(result.reverse.links)],
    "giza-forward": partial(_giza, reverse=False),
    "giza-reverse": partial(_giza, reverse=True),
    "naacl": _shared_task,
    "words": _words,
    "awesome-words": _awesome_words,
    "probabilities": _probabilities,
    "spans": _spans,
    "bitext": _bitext,
    "scores": lambda result, _: [f"{result.forward.score:.4f}\t{result.reverse.score:.4f}"],
    "jsonl": _json,
    "phrases": _phrases,
    "biparse": lambda result, _: [str(result.biparse or "")],
}
