"""Labels, tags and answers carried over to a translation, beside the hull and SimAlign."""

import json
import pickle
import tempfile
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import mean
from unittest.mock import patch

import numpy as np
import torch

from benchmarks.harness import print_table
from benchmarks.projection_sets import PARTS, SpanSet, span_sets
from synalign import Aligner, Projector
from synalign.data.corpus import Corpus
from synalign.jobs.linking import AlignerLinks, Cut
from synalign.jobs.project import ProjectJob
from synalign.kernels.backend import has_fast_bfloat16
from synalign.projection.placing import place
from synalign.projection.probabilities import Linked
from synalign.projection.request import Mark, Request
from synalign.projection.result import Project, ProjectedSpan, Projection
from synalign.projection.scores import Weights
from synalign.projection.units import Units, units_of
from synalign.text.links.sets import Link

Sides = tuple[tuple[str, ...], tuple[str, ...]]
Align = Callable[[list[Sides]], list[list[Link]]]


class Memo(dict):
    """Results by pair, which a file keeps between runs."""

    def __init__(self, file: Path) -> None:
        super().__init__(pickle.loads(file.read_bytes()) if file.exists() else {})
        self.file = file

    def all_of(self, pairs: list[Sides], compute: Callable[[list[int]], Iterable]) -> list:
        """Return a result for each pair. `compute` gets the places of those that are new."""
        if new := {pair: n for n, pair in enumerate(pairs) if pair not in self}:
            self.update(zip(new, compute(list(new.values())), strict=True))
            self.file.write_bytes(pickle.dumps(dict(self)))
        return [self[pair] for pair in pairs]


class Bench:
    """The sets, and the ready-made aligner, which encodes each pair only once."""

    def __init__(self, sets: list[SpanSet], work: Path) -> None:
        self.sets, self.work, self.aligner = sets, work, Aligner.pretrained(device="cpu")
        evidence, memo = self.aligner._pipeline.evidence, Memo(work / "odds.pickle")
        encode = evidence.similarities

        def remembered(corpus: Corpus, indices: Sequence[int]) -> list[torch.Tensor]:
            def compute(new: list[int]) -> list[np.ndarray]:
                return [one.numpy().copy() for one in encode(corpus, [indices[n] for n in new])]

            pairs = [tuple(map(tuple, corpus.pair(index).sides)) for index in indices]
            return list(map(torch.from_numpy, memo.all_of(pairs, compute)))

        evidence.similarities = remembered
        self.linker = AlignerLinks(self.aligner._pipeline)
        self._linked: dict[str, list[tuple[Request, Linked]]] = {}

    def ours(self, one: SpanSet, weights: Weights | None = None, part: str = "all") -> Project:
        """Return the command's own projection. Outside the `part`, it spares itself the work."""

        def project(requests: Iterable[Request]) -> Iterator[Projection]:
            if one.name not in self._linked:
                self._linked[one.name] = list(self.linker(requests))
            wanted = range(len(self._linked[one.name]))[PARTS[part]]
            for number, (request, linked) in enumerate(self._linked[one.name]):
                blank = linked._replace(target=Units(request.target.text, []))
                yield place(request, linked if number in wanted else blank, weights)

        return project

    def links(self, pairs: list[Sides]) -> list[list[Link]]:
        """Return what `align` writes."""
        return [result.links for result in self.aligner.align(pairs)]

    def simalign(self, method: str) -> Align:
        """Return SimAlign over the pieces of XLM-R base, at its default layer, in our precision."""
        memo = Memo(self.work / "simalign.pickle")

        def align(pairs: list[Sides]) -> list[list[Link]]:
            def compute(new: list[int]) -> list[dict[str, list[Link]]]:
                peer, is_halved = _simalign(), has_fast_bfloat16(torch.device("cpu"))
                with torch.autocast("cpu", torch.bfloat16, enabled=is_halved):
                    return [peer.get_word_aligns(*map(list, pairs[n])) for n in new]

            return [found[method] for found in memo.all_of(pairs, compute)]

        return align


@cache
def _simalign():  # noqa: ANN202
    from simalign import SentenceAligner

    peer = SentenceAligner("FacebookAI/xlm-roberta-base", "bpe", matching_methods="ai", layer=8)
    del peer.embed_loader.emb_model.encoder.layer[8:]  # It never reads them.
    return peer


def hull(words: list[int]) -> list[int]:
    """Keep all linked words, as `Alignment.project` does."""
    return words


def gaps_filled(words: list[int]) -> list[int]:
    """Join runs of linked words that are one word apart, and keep the longest."""
    runs = np.split(words, np.flatnonzero(np.diff(words) > 2) + 1)
    return max(runs, key=lambda run: run[-1] - run[0]).tolist()


def by_links(align: Align, choose: Callable[[list[int]], list[int]]) -> Project:
    """Return a baseline. It has the command's readers, pieces of paragraphs and writers."""

    def span(mark: Mark, tokens: Sequence[Units], links: list[Link]) -> ProjectedSpan:
        own, spans = tokens[0].covering(mark.start, mark.end), tokens[1].spans
        found = None
        if words := sorted({j for i, j in links if i in own}):
            words = choose(words)
            found = spans[words[0]][0], spans[words[-1]][1]
        elif not own:  # A placeholder follows the last linked word before it.
            before = max((link for link in links if link[0] < own.start), default=None)
            found = (spans[before[1]][1],) * 2 if before else (0, 0)
        return ProjectedSpan(mark.label, (mark.start, mark.end), found, 1.0)

    def project(requests: Iterable[Request]) -> Iterator[Projection]:
        cuts = [
            Cut.in_tokens(one, units := units_of(one), units) if one.marks else Cut.idle(one)
            for one in requests
        ]
        found = iter(align([tuple(map(tuple, pair.sides)) for cut in cuts for pair in cut.pairs]))
        for request, tokens, _, pieces, _ in cuts:
            links = [
                (piece.source[i], piece.target[j])
                for piece, own in zip(pieces, found, strict=False)
                for i, j in own
                if piece.source[i] in piece.core
            ]
            spans = [span(mark, tokens, links) for mark in request.marks]
            yield Projection(request.source.text, request.target.text, spans)

    return project


def accuracy(bench: Bench) -> None:
    """Each set, whole, and for our own system also its two halves."""
    peers = {
        "Hull": by_links(bench.links, hull),
        "SimAlign, inter": by_links(bench.simalign("inter"), gaps_filled),
        "SimAlign, itermax": by_links(bench.simalign("itermax"), gaps_filled),
        "SimAlign, inter, hull": by_links(bench.simalign("inter"), hull),
    }
    print_table(
        ["Set", *peers, *(f"synalign, {part}" for part in PARTS)],
        (
            [one.name, *(one.scores(peer)["all"] for peer in peers.values()), *ours.values()]
            for one in bench.sets
            for ours in [one.scores(bench.ours(one))]
        ),
    )


def ablation(bench: Bench) -> None:
    """The dev mean without each part."""

    def row(name: str, weights: Weights | None = None) -> list[str]:
        scores = {one: one.scores(bench.ours(one, weights, "dev"))["dev"] for one in bench.sets}
        groups = [[value for one, value in scores.items() if one.kind == kind] for kind in kinds]
        return [name, *(f"{mean(group):.1f}" for group in [*groups, scores.values()])]

    def rows() -> Iterator[list[str]]:
        yield row("Nothing")
        for name in Weights._fields:
            if name not in ("inside", "lost"):
                yield row(f"`{name}`", Weights()._replace(**{name: 0.0}))
        with patch("synalign.projection.placing._trees", lambda own: ({b: None} for b in own)):
            yield row("Choosing spans together")
        bench._linked.clear()
        with patch.object(bench.linker._pipeline, "decoder", bench.aligner._pipeline.decoder):
            yield row("Leaving out possible links")
        bench._linked.clear()

    kinds = list(dict.fromkeys(one.kind for one in bench.sets))
    print_table(["Without", *kinds, "Mean of sets"], rows())


def confidence(bench: Bench) -> None:
    """On the test halves of the answers, how many are kept at each bound, and are then right."""

    def row(one: SpanSet, bound: float) -> list[float]:
        kept = []

        def project(requests: Iterable[Request]) -> Iterator[Projection]:
            for found in bench.ours(one)(requests):
                kept.append([span.confidence >= bound for span in found.spans])
                spans = zip(found.spans, kept[-1], strict=True)
                yield replace(
                    found, spans=[s if is_kept else replace(s, target=None) for s, is_kept in spans]
                )

        right = one.scores(project)["test"]
        share = np.concatenate(kept[PARTS["test"]]).mean()
        return [100 * share, right / share]

    sets = [one for one in bench.sets if one.kind == "answers"]
    print_table(
        [
            "`--min-confidence`",
            *(f"{one.name}, {what}" for one in sets for what in ("kept", "right")),
        ],
        (
            [str(bound), *(n for one in sets for n in row(one, bound))]
            for bound in (0, 0.5, 0.7, 0.9)
        ),
    )


def cost(bench: Bench) -> None:
    """The CPU time of the whole job beside that of the aligner within it, with no memo."""
    linker, spent = AlignerLinks(Aligner.pretrained(device="cpu")._pipeline), []
    aligned = linker._aligned

    def timed(*arguments: object) -> object:
        started = time.process_time()
        found = aligned(*arguments)
        spent.append(time.process_time() - started)
        return found

    def row(one: SpanSet) -> list[object]:
        spent.clear()
        started = time.process_time()
        ProjectJob(one.kind, one.files, bench.work / "output").run(lambda: linker)
        rest = time.process_time() - started - sum(spent)
        return [one.name, sum(spent), f"{rest:.2f}", 100 * rest / sum(spent)]

    linker._aligned = timed
    print_table(["Set", "Aligning, s", "All else, s", "Added, %"], map(row, bench.sets))


def length(bench: Bench) -> None:
    """The same paragraphs of the answers, joined into contexts of more and more words."""
    projector = Projector(Aligner.pretrained(device="cpu"))

    def row(one: SpanSet, size: int) -> list[object]:
        source, target = (_joined(file, size) for file in (one.files.source, one.reference))
        wanted = [row.pop("answers")[0]["text"].strip() for row in target]
        started = time.process_time()
        results = projector.answers(source, target)
        seconds = time.process_time() - started
        found = [row["answers"] for result in results for row in result.output]
        right = mean(a == b[0]["text"] if b else False for a, b in zip(wanted, found, strict=True))
        return [
            one.name,
            round(mean(len(one.source.split()) for one in results)),
            seconds,
            100.0 * right,
        ]

    sets = (one for one in bench.sets if one.kind == "answers")
    rows = (row(one, size) for one in sets for size in (1, 4, 16))
    print_table(["Set", "Words in a context", "Seconds", "Right"], rows)


def _joined(file: Path, size: int) -> list[dict]:
    articles = json.loads(file.read_text("utf-8"))["data"]
    paragraphs, rows = [one for article in articles for one in article["paragraphs"]][:48], []
    for first in range(0, len(paragraphs), size):
        group, offset = paragraphs[first : first + size], 0
        context = " ".join(one["context"] for one in group)
        for one in group:
            for question in one["qas"]:
                answer = question["answers"][0]
                answer["answer_start"] += offset
                rows.append({"id": question["id"], "context": context, "answers": [answer]})
            offset += len(one["context"]) + 1
    return rows


TABLES = {one.__name__: one for one in (accuracy, ablation, confidence, cost, length)}


def main() -> None:
    """Print the tables."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with labels/, tags/ and answers/")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--sets", nargs="+", metavar="NAME", help="only these")
    parser.add_argument("--work", type=Path, help="a folder to keep links in, between runs")
    options = parser.parse_args()
    sets = [one for one in span_sets(options.folder) if one.name in (options.sets or [one.name])]
    with tempfile.TemporaryDirectory() as folder:
        (work := options.work or Path(folder)).mkdir(exist_ok=True)
        bench = Bench(sets, work)
        for name in options.tables:
            TABLES[name](bench)


if __name__ == "__main__":
    main()
