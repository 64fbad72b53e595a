"""What the actions of `reorder` do."""

import json
import logging
from argparse import Namespace
from collections.abc import Iterator
from itertools import islice

from synalign.cli.options import given_inputs, warn_if_given, warn_of_idle_text
from synalign.errors import SynalignError, input_error
from synalign.reorder.lattice import plf
from synalign.reorder.methods.orientation_features import jumps
from synalign.reorder.metrics import Confusions, score_orders
from synalign.reorder.orders import Order, read_orders, reorder_links, restore_links
from synalign.reorder.reorderer import NO_TARGET_TREES, WHOLE_LATTICE, Reorderer, described
from synalign.reorder.rotations import rotations_of
from synalign.reorder.syntax import Syntax
from synalign.text.inputs import Inputs
from synalign.text.io.escapes import moses_token, one_token
from synalign.text.io.lines import check_one_stdin
from synalign.text.io.output import check_writable, write_lines
from synalign.text.links.formats import read_records
from synalign.text.links.records import NO_LINKS, paired
from synalign.text.links.sets import read_gold
from synalign.text.tokens import Edition, raw_by
from synalign.text.trees.tree import Tree

logger = logging.getLogger(__name__)


def run(options: Namespace) -> None:
    """Check the files, and do the action."""
    named = [getattr(options, name, None) for name in ("links", "model", "order")]
    inputs = [*named, *Inputs(**given_inputs(options)).files()]
    check_one_stdin(inputs)
    check_writable([getattr(options, name, None) for name in ("output", "save")], inputs)
    if options.action == "train":
        _train(options)
    else:
        write_lines(getattr(options, "output", None) or "-", _WRITERS[options.action](options))


def _inputs(options: Namespace, needs_target: bool = True) -> Inputs:
    return Inputs(**given_inputs(options)).for_reordering(needs_target)


def _sentences(options: Namespace, edition: Edition) -> Iterator[Syntax]:
    pairs = _inputs(options, needs_target=False).read_sources(raw_by(edition, options.tokenize))
    warn_if_given(options, "--target --target-trees", "an order depends on the source alone")
    if not options.bitext:
        warn_if_given(options, "--columns", "it picks the sides from the file of -i")
    if not (options.bitext or options.source):
        warn_if_given(options, "--tokenize", "the words come from the trees")
    return described((pair.source_tree for pair in pairs), edition)


def _train(options: Namespace) -> None:
    values = {name: getattr(options, name) for name in ("features", "min_samples", "seed")}
    given = {name: value for name, value in values.items() if value is not None}
    corpus = _inputs(options).read_linked(options.links, options.tokenize)
    reorderer = Reorderer.from_pairs(corpus, options.method, **given)
    warn_of_idle_text(options, "" if reorderer.method == "rules" else "target", NO_TARGET_TREES)
    reorderer.save(options.save)
    logger.info("saved the model to %s", options.save)


def _apply(options: Namespace) -> Iterator[str]:
    if options.nbest and options.format not in ("nbest", "plf"):
        raise SynalignError("--nbest needs --format nbest or --format plf")
    reorderer = Reorderer.load(options.model)
    sentences = _sentences(options, reorderer.edition)
    model, n, escape_all = reorderer.model, options.nbest or 10, options.escape == "full"
    if options.format == "order":
        warn_if_given(options, "--escape", "--format order writes no words")
    if options.format == "text" and not escape_all:
        warn_if_given(options, "--escape", "--format text is escaped only by --escape full")
    if options.format == "plf" and reorderer.method == "rules":
        warn_if_given(options, "--nbest", WHOLE_LATTICE)

    def text(syntax: Syntax, order: Order, escaped: bool) -> str:
        words = (one_token(syntax.tree.words[index]) for index in order)
        return " ".join((moses_token(word, escape_all) for word in words) if escaped else words)

    if options.format == "order":
        lines = (_indices(order) for _, order in reorderer.ordered(sentences))
    elif options.format == "text":
        lines = (text(*one, escape_all) for one in reorderer.ordered(sentences))
    elif options.format == "plf":
        lines = (plf(model.lattice(one, n), one.tree.words, escape_all) for one in sentences)
    else:
        lines = (
            f"{number} ||| {text(one, order, True)} ||| {_indices(order)} ||| {score:.4f}"
            for number, one in enumerate(sentences)
            for order, score in model.n_best(one, n)
        )
    return lines


def _indices(order: Order) -> str:
    return " ".join(map(str, order))


def _score(options: Namespace) -> Iterator[str]:
    gold = read_gold(options.gold, options.gold_base, options.gold_order == "target-source")
    standing = score_orders(one.sure for one in gold.pairs)
    figures, lines = standing._asdict(), [f"pairs {standing.pairs}", f"as it stands  {standing}"]
    if options.order:
        orders = list(islice(read_orders(options.order), len(gold.pairs)))
        covered = gold.covering(len(orders), options.order)
        for number, (one, order) in enumerate(zip(covered, orders, strict=False), 1):
            if order and all(one.sides) and len(order) not in map(len, one.sides):
                problem = f"the gold counts other tokens than {options.order}:{number} does"
                raise input_error(options.gold, min(one.lines.values()), problem)
            for i, j in sorted(link for link in one.possible if link[0] >= len(order)):
                problem = (
                    f"link {i}-{j} is outside the {len(order)} words of {options.order}:{number}; "
                    "check --gold-base and --gold-order, and if a parse failed, give reorder apply "
                    "the text too, with -s"
                )
                raise input_error(options.gold, one.lines[i, j], problem)
        reordered = score_orders([one.sure for one in covered], orders[: len(covered)])
        figures = reordered._asdict() | {"original": figures}
        lines.append(f"reordered     {reordered}")
    yield from [json.dumps(figures)] if options.json else lines


def _links(options: Namespace) -> Iterator[str]:
    convert = restore_links if options.to == "original" else reorder_links
    records, orders = read_records(options.links), read_orders(options.order)
    record, count = NO_LINKS, 0
    problem = f"links without an order: {options.order} ends before them"
    for record, order in paired(records, orders, options.links, problem):
        if order:
            record.check_source_length(len(order), options.links, options.order)
        links, count = record.without_text(options.links), count + 1
        try:
            new, unsure = (convert(one, order or []) for one in (links, record.unsure))
        except SynalignError as error:
            raise input_error(options.links, record.file_line, str(error)) from None
        yield " ".join(f"{i}{'?' if (i, j) in unsure else '-'}{j}" for i, j in new)
    if record.is_numbered:
        yield from ("" for _ in orders)
    elif any(orders):
        logger.warning("%s ends at pair %d, but the orders go on", options.links, count)


def _rate(options: Namespace) -> Iterator[str]:
    reorderer = Reorderer.load(options.model)
    orders, number = read_orders(options.order), 0
    for number, syntax in enumerate(_sentences(options, reorderer.edition), 1):
        if (order := next(orders, None)) is None:
            raise input_error(options.order, number - 1, "the orders end here, before the trees")
        if len(order) != len(syntax.words):
            problem = f"the order has {len(order)} indices, for {len(syntax.words)} words"
            raise input_error(options.order, number, problem)
        verdict = "forbidden" if rotations_of(syntax, order) is None else "allowed"
        yield f"{reorderer.model.score(syntax, order):.4f}\t{verdict}"
    if any(orders):
        raise input_error(options.order, number + 1, "the orders go on, but the trees have ended")


def _orient(options: Namespace) -> Iterator[str]:
    reorderer = Reorderer.load(options.model)
    classifier, confusions, edition = reorderer.classifier(), Confusions(), reorderer.edition
    corpus = _inputs(options).read_linked(options.links, raw_by(edition, options.tokenize))
    warn_of_idle_text(options, "target", NO_TARGET_TREES)
    for pair, links in corpus:
        moves = list(jumps(links, len(pair.source), len(pair.target)))
        syntax = Syntax.of(pair.source_tree or Tree.flat([]), edition)
        probabilities = classifier.reversed_probabilities(syntax, moves, pair.target)
        both = list(zip(moves, probabilities, strict=True))
        confusions.update((move.is_reversed, probability > 0.5) for move, probability in both)
        yield " ".join(f"{j},{i},{k}:{probability:.4f}" for (j, i, k), probability in both)
    logger.info("%s", confusions)


_WRITERS = {"apply": _apply, "score": _score, "links": _links, "rate": _rate, "orient": _orient}
