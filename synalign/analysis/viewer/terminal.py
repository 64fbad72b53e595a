"""A grid as text. Words end their lines, so their width and direction cannot bend the grid."""

from collections.abc import Iterator

from synalign.analysis.viewer.grid import Grid
from synalign.text.io.escapes import printable

_SYMBOLS = {"link": "■", "wrong": "×", "missed": "□", "possible": "∘", None: "·"}
LEGEND = "■ link  × wrong link  □ missed sure link  ∘ possible link"


def draw(grid: Grid) -> Iterator[str]:
    """Yield the lines.

    >>> print(*draw(Grid(["blue", "house"], ["maison", "bleue"], {(0, 1), (1, 0)})), sep="\\n")
    · ■  0 blue
    ■ ·  1 house
    │ └  1 bleue
    └──  0 maison
    """
    marks, width = grid.marks(), len(grid.target)
    digits = len(str(max(len(grid.source), width) - 1))
    for i, word in enumerate(grid.source):
        cells = " ".join(_SYMBOLS[marks.get((i, j))] for j in range(width))
        yield f"{cells}  {i:{digits}} {printable(word)}"
    for j in reversed(range(width)):
        yield f"{'│ ' * j}└{'──' * (width - 1 - j)}  {j:{digits}} {printable(grid.target[j])}"
