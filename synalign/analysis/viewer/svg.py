"""A grid as SVG that needs no style sheet: words left and on top, trees right and below."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from html import escape

from synalign.analysis.frontier import AlignedTree
from synalign.analysis.viewer.grid import DOUBTFUL, Grid
from synalign.text.io.escapes import printable
from synalign.text.links.sets import Link
from synalign.text.trees.tree import Tree

CELL = 18
_GAP, _LEVEL, _MAX_LABEL = 6, 34, 24
_RED = "#c62828"
_SPAN_COLOURS = "#b45309", "#6d28d9", "#0f766e", "#be185d", "#1d4ed8"
_BOX = "m1.5 1.5h15v15h-15z"
# A path from a cell's corner, and its paint. Shapes differ, so that colour is never the only cue.
_SHAPES = {
    "sure": (_BOX, 'fill="none" stroke="#1b7f3b" stroke-width="2"'),
    "possible": (_BOX, 'fill="none" stroke="#1b7f3b" stroke-dasharray="2 2"'),
    "link": ("m5 5h8v8h-8z", 'fill="#14213d"'),
    "wrong": ("m4 4l10 10m0-10l-10 10", f'stroke="{_RED}" stroke-width="2.5"'),
    "missed": ("m6 9a3 3 0 1 0 6 0a3 3 0 1 0-6 0", f'fill="none" stroke="{_RED}" stroke-width="2"'),
}


def draw(grid: Grid) -> str:
    """Return an `<svg>` element."""
    height, width = len(grid.source) * CELL, len(grid.target) * CELL
    left, top = (
        max(map(_width, side), default=0) + 2 * _GAP for side in (grid.source, grid.target)
    )
    trees = [_tree(grid, side, (width, height)[side]) for side in (0, 1)]
    spans, room = _spans(grid, left, top, height + trees[1][1] + _GAP)
    full_width = max(left + width + trees[0][1], room) + _GAP
    full_height = top + height + trees[1][1] + _GAP + len(grid.spans) * CELL
    rules = [f"M0 {y}h{width}" for y in range(0, height + 1, CELL)]
    rules += [f"M{x} 0v{height}" for x in range(0, width + 1, CELL)]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{full_width}" height="{full_height}" '
        f'viewBox="{-left} {-top} {full_width} {full_height}" font-family="sans-serif" '
        'font-size="12" fill="#222" direction="ltr">',
        f'<rect x="{-left}" y="{-top}" width="100%" height="100%" fill="#fff"/>',
        *_shading(grid),
        f'<path d="{"".join(rules)}" stroke="#ddd"/>',
        spans,
        *_marks(grid),
        *_words(grid),
        *(markup for markup, _ in trees),
        "</svg>",
    ]
    return "".join(parts)


def swatch(name: str) -> str:
    """Return one mark alone, for a legend."""
    return f'<svg width="{CELL}" height="{CELL}">{_path(name, [(0, 0)])}</svg>'


def _path(name: str, cells: Iterable[Link]) -> str:
    shape, paint = _SHAPES[name]
    outline = "".join(f"M{j * CELL} {i * CELL}{shape}" for i, j in sorted(cells))
    return f'<path class="{name}" d="{outline}" {paint} pointer-events="none"/>' if outline else ""


def _shading(grid: Grid) -> Iterator[str]:
    for (i, j), value in grid.posteriors.items():
        yield (
            f'<path class="posterior" d="M{j * CELL} {i * CELL}h{CELL}v{CELL}h-{CELL}z" '
            f'fill="#74b3f0" opacity="{value:.2f}"><title>{i}-{j}: {value:.2f}</title></path>'
        )


def _marks(grid: Grid) -> Iterator[str]:
    if grid.gold:
        yield _path("sure", grid.gold.sure)
        yield _path("possible", grid.gold.possible - grid.gold.sure)
    cells = defaultdict(list)
    for link, mark in grid.marks().items():
        cells[mark].append(link)
    yield from (_path(name, cells[name]) for name in ("link", "wrong", "missed"))


def _words(grid: Grid) -> Iterator[str]:
    for i, word in enumerate(grid.source):
        yield f'<text x="-{_GAP}" y="{i * CELL + 13}" text-anchor="end">{_label(word)}</text>'
    for j, word in enumerate(grid.target):
        if any(map(_is_wide, word)):
            place = f'x="{j * CELL + 9}" y="-{_GAP}" text-anchor="end" writing-mode="tb"'
        else:
            place = f'x="{_GAP}" y="{j * CELL + 13}" transform="rotate(-90)"'
        yield f"<text {place}>{_label(word)}</text>"


def _spans(grid: Grid, left: int, top: int, bottom: int) -> tuple[str, int]:
    """Return each span as a band over its words on both sides and a caption, and their width."""
    parts, room = [], 0
    for number, span in enumerate(grid.spans):
        colour, y = _SPAN_COLOURS[number % len(_SPAN_COLOURS)], bottom + number * CELL
        row, rows = _extent(span.source)
        outline = bands = f"M{-left} {row}h{left}v{rows}h{-left}z"
        if span.target is not None:
            column, columns = _extent(span.target)
            bands += f"M{column} {-top}v{top}h{columns}v{-top}z"
            outline = f"{bands}M{column} {row}h{columns}v{rows}h{-columns}z"
        verdict = "lost" if span.target is None else f"{span.confidence:.2f}"
        dashes = ' stroke-dasharray="4 3"' * (span.confidence < DOUBTFUL)
        parts.append(
            f'<g class="span" fill="{colour}"><path d="{bands}" opacity="0.14"/>'
            f'<path d="{outline}" fill="none" stroke="{colour}" stroke-width="1.5"{dashes}/>'
            f'<text x="{_GAP - left}" y="{y + 13}">{number + 1}. {_label(span.label)}: {verdict}'
            f"</text><title>{number + 1}. {_label(span.label)}</title></g>"
        )
        room = max(room, _width(span.label) + _width(f"{number + 1}. : {verdict}") + _GAP)
    return "".join(parts), room


def _extent(words: range) -> tuple[int, int]:
    return words.start * CELL, len(words) * CELL


def _tree(grid: Grid, side: int, edge: int) -> tuple[str, int]:
    """Return a side's tree, which grows outward from the grid's `edge`, and the room it takes."""
    tree: Tree | None = grid.trees[side]
    if tree is None or not tree.words:
        return "", 0
    links = {(j, i) for i, j in grid.links} if side else grid.links
    aligned = AlignedTree(tree, grid.source if side else grid.target, links)
    along, out = [0] * len(tree.labels), [edge + _GAP] * len(tree.labels)
    lines, nodes = [], []
    for node in reversed(range(len(tree.labels))):
        along[node] = aligned.spans[node].start * CELL + CELL // 2
        if below := aligned.children[node]:
            along[node] = (along[below[0]] + along[below[-1]]) // 2
            out[node] = max(out[child] for child in below) + (CELL if side else _LEVEL)
        x, y = (along[node], out[node]) if side else (out[node], along[node])
        for child in below:
            turn = f"H{along[child]}V{out[child]}" if side else f"V{along[child]}H{out[child]}"
            lines.append(f"M{x} {y}{turn}")
        label = _label(tree.labels[node])
        paint = f'class="interior" r="4" fill="{_RED}"' if node in aligned.interior else 'r="1.5"'
        nodes.append(f'<circle cx="{x}" cy="{y}" {paint}><title>{label}</title></circle>')
        if below:
            nodes.append(f'<text x="{x + 4}" y="{y + (9 if side else -3)}">{label}</text>')
    branches = f'<path d="{"".join(lines)}" fill="none" stroke="#aaa"/>'
    markup = f'<g class="tree" font-size="8" fill="#555">{branches}{"".join(nodes)}</g>'
    return markup, out[0] - edge + (CELL if side else _LEVEL)


def _shortened(word: str) -> str:
    word = printable(word)
    return word if len(word) <= _MAX_LABEL else word[: _MAX_LABEL - 1] + "…"


def _label(word: str) -> str:
    """Isolate a word outside ASCII, so that it keeps its own direction."""
    return escape(_shortened(word) if word.isascii() else f"\u2068{_shortened(word)}\u2069")


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"


def _width(word: str) -> int:
    """Overestimate, since the font is not known."""
    return sum(
        12 if _is_wide(letter) or letter in "mwMW@%" else 9 if letter.isupper() else 8
        for letter in _shortened(word)
    )
