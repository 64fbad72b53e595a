"""One HTML file that needs nothing else. Its script only sorts, searches and turns pages."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from synalign.analysis.metrics import score_links
from synalign.analysis.viewer.grid import Grid
from synalign.analysis.viewer.svg import draw, swatch
from synalign.text.io.escapes import printable

_LEGEND = {
    "link": "link",
    "sure": "sure in the gold",
    "possible": "possible",
    "wrong": "wrong link",
    "missed": "missed",
}


def html_report(names: Sequence[str], pairs: Mapping[int, Sequence[Grid]]) -> str:
    """Return the page for some pairs by line number, each with a grid for every named system."""
    assets = files(__package__)
    script = (assets / "report.js").read_text("utf-8")
    records = [_record(line, names, grids) for line, grids in pairs.items()]
    has_gold = any(grids[0].gold for grids in pairs.values())
    legend = [f"<span>{swatch(name)} {text}</span>" for name, text in _LEGEND.items()]
    return Template((assets / "report.html").read_text("utf-8")).substitute(
        summary="".join(
            _summary(name, [grids[system] for grids in pairs.values()])
            for system, name in enumerate(names)
        ),
        legend="".join(legend if has_gold else legend[:1]),
        differences='<option value="difference">most different first</option>' * (len(names) > 1),
        # Only these two could end the element that holds the data, or change how it is read.
        data=json.dumps(records, ensure_ascii=False)
        .replace("</", "<\\/")
        .replace("<!", "\\u003c!"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _text(value: str) -> str:
    return escape(printable(value))


def _summary(name: str, grids: list[Grid]) -> str:
    scored = [(grid.gold, grid.links) for grid in grids if grid.gold]
    scores = f": {score_links(*zip(*scored, strict=True))} on {len(scored)} pairs" if scored else ""
    return f"<p><bdi>{_text(name)}</bdi>{scores}</p>"


def _record(line: int, names: Sequence[str], grids: Sequence[Grid]) -> dict[str, object]:
    first = grids[0]
    sentences = [" ".join(side) for side in (first.source, first.target)]
    figures = "".join(
        f"<figure><figcaption><bdi>{_text(name)}</bdi>"
        + ("" if grid.aer is None else f" · AER {grid.aer:.1f}")
        + f"</figcaption>{draw(grid)}</figure>"
        for name, grid in zip(names, grids, strict=True)
    )
    lines = "".join(f'<p dir="auto">{_text(sentence)}</p>' for sentence in sentences)
    doubt = max((1 - span.confidence for span in first.spans), default=first.unlinked)
    return {
        "line": line,
        # Pairs with gold come before those without, which go by their spans or unlinked words.
        "worst": doubt - 2 if first.aer is None else first.aer,
        "difference": len(first.links ^ grids[-1].links),
        "text": printable(" ".join([*sentences, *(span.label for span in first.spans)])),
        "html": f'<h2>Line {line}</h2>{lines}<div class="grids">{figures}</div>',
    }
