"""The grammar of blocks: what it learns, and what it gives."""

import random
from itertools import product
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner
from synalign.analysis.biparse import biparse
from synalign.data.vocabulary import Vocabulary
from synalign.data.word_classes import word_classes
from synalign.models.sbitg import SBITGSettings
from synalign.modules.association import Association
from synalign.modules.block_scores import BlockWeights
from synalign.text.links.formats import read_records
from tests.corpora import (
    BRACKETING,
    ROOT,
    e_step,
    iterate,
    sample_corpus,
    sample_pairs,
    untrained,
    write_bitext,
)
from tests.structs.test_block_itg import blocks_of, nodes_of

STAGE = "model.stages.sbitg."
NOUNS = {
    "potato": "pomme de terre",
    "rainbow": "arc en ciel",
    **{f"n{n}": f"m{n}" for n in range(12)},
}


def market():
    """Adjectives swap with their nouns, but for `big`. `do` has no translation."""
    draw, pairs = random.Random(0), []
    for _ in range(400):
        subject, verb = f"s{draw.randrange(6)}", f"v{draw.randrange(6)}"
        noun, adjective = draw.choice(list(NOUNS)), draw.choice(["big", "red", "green", "blue"])
        phrase = f"grand {NOUNS[noun]}" if adjective == "big" else f"{NOUNS[noun]} {adjective}x"
        source = f"{subject} {'do ' * (draw.random() < 0.3)}{verb} {adjective} {noun} ."
        pairs.append((source, f"{subject}x {verb}x {phrase} ."))
    return pairs


@pytest.fixture(scope="module")
def trained():
    return Aligner.train(market(), "sbitg")


def test_a_word_is_linked_to_a_run_and_the_biparse_shows_it(trained):
    pair = "s1 v2 big potato .", "s1x v2x grand pomme de terre ."
    [result] = trained.align([pair])
    assert result.links == [(0, 0), (1, 1), (2, 2), (3, 3), (3, 4), (3, 5), (4, 6)]
    assert "big/grand ] { potato / pomme de terre } ]" in str(result.biparse)


def test_either_side_may_have_the_run():
    aligner = Aligner.train([pair[::-1] for pair in market()], "sbitg")
    [result] = aligner.align([("s1x v2x pomme de terre redx .", "s1 v2 red potato .")])
    assert "< { pomme de terre / potato } redx/red >" in str(result.biparse)


def test_it_learns_which_words_take_blocks_stay_unlinked_or_invert(trained):
    side, words = trained.model.blocks.source, trained.model.lexicon.vocabularies[0].index
    unlinked, _, head, *_ = side.roles.table[0].T
    assert words["do"] == unlinked.argmax()
    assert {words["potato"], words["rainbow"]} == set(head.topk(2).indices.tolist())
    straight, inverted = side.turns.table[0].T
    assert (inverted - straight)[words["red"]] > 1 > -1 > (inverted - straight)[words["big"]]


@pytest.mark.parametrize("longest", [1, 2, 4])
def test_the_counts_of_the_tables_are_the_gradient_of_the_likelihood(longest):
    weights = [f"{STAGE}{name}_weight=1" for name in ("role", "turn", "context")]
    pipeline, data = untrained(sample_corpus(6), "sbitg", f"{STAGE}max_block={longest}", *weights)
    model, batch = pipeline.cascade.model, data.batch(data.usable)
    iterate(model, data)
    e_step(model, [batch])
    for table in model.components():
        # A plain tensor in the table's place, which nothing normalises.
        values = table.log_ratios.detach().clone().requires_grad_()
        table.tables = lambda values=values: {"log_ratios": values}
        [gradient] = torch.autograd.grad(model(batch).sum(), values)
        # The first table of links scores a block by its mean, and is counted by the link.
        first = int(table is model.blocks.links)
        assert gradient[first:].sum() > 10
        assert_close(table.counts["cells"].view(values.shape)[first:], gradient[first:])


def test_a_block_has_the_mean_score_of_its_classes_and_link_scores_count_in_full(trained):
    model, batch = trained.model, trained.batch([("red potato", "pomme de terre redx")])
    nothing = BlockWeights(*[0.0] * len(BlockWeights._fields))
    scores = torch.randn(1, 2, 4)
    itg = model.blocks(
        batch.with_link_scores(scores), model.lexicon(batch), nothing._replace(class_weight=2.0)
    )
    table = model.blocks.links.table[0]
    assert_close(itg.pair, scores)
    expected = 2 * table[batch.source.words[0, 1], batch.target.words[0, :3]].mean()
    assert_close(itg.blocks[0, 1, 0, 2], expected)


def test_an_association_is_the_smoothed_ratio_to_chance():
    table, counts = Association(1, 2, 3), torch.tensor([[30.0, 10, 0], [0, 50, 10]])
    table.reset_counts()
    table.counts["cells"] += counts.flatten()
    table.maximize()
    chance = torch.tensor([[12.0, 24, 4], [18, 36, 6]])
    assert_close(table.table[0].exp(), (counts + 2) / (chance + 2))


def test_more_text_changes_no_words_class():
    words = [f"w{n}" for n in range(600)]
    first = Vocabulary.of(words, range(700, 100, -1))
    later = first.extended(Vocabulary.of(["new", "w599", "other"], [900, 900, 1]))
    assert word_classes(later)[: len(first)].tolist() == word_classes(first).tolist()


def test_little_new_text_moves_the_tables_little(trained, tmp_path):
    trained.save(file := tmp_path / "first.ckpt")
    pairs = [("s1 v1 big n1 unseen .", "s1x v1x grand m1 inconnu .")] * 3
    later = Aligner.train(pairs, "sbitg", overrides=[f"init_from={file}"])
    before, after = (one.model.blocks.source.roles.table[0] for one in (trained, later))
    assert_close(after.exp(), before.exp(), atol=0.02, rtol=0.02)


def test_one_word_to_a_block_gives_links_that_are_one_to_one():
    aligner = Aligner.train(market(), "sbitg", overrides=[f"{STAGE}max_block=1", "decode=viterbi"])
    for result in aligner.align(market()[:30]):
        sources, targets = zip(*result.links, strict=True)
        assert len(set(sources)) == len(set(targets)) == len(result.links)


def test_a_biparse_is_there_just_for_the_links_that_the_grammar_has_and_reads_back(tmp_path):
    source, target, cells = (
        ["{", "a/b", "}"],
        ["/", "}", "ε", "x y"],
        list(product(range(3), range(4))),
    )
    kept, lines = [], []
    for marks in product((0, 1), repeat=len(cells)):
        links = {cell for cell, mark in zip(cells, marks, strict=True) if mark}
        blocks, parse = blocks_of(links), biparse(source, target, links)
        if len(links) == 4 and len({i for i, _ in links}) == 1:
            continue  # A block of four, which the struct of the tests has not.
        is_parsed = blocks is not None and (
            not blocks or (None, None) not in nodes_of(blocks, 3, 4)
        )
        assert (parse is not None) == is_parsed
        kept, lines = kept + [links] * is_parsed, lines + [f"{parse}\n"] * is_parsed
    (file := tmp_path / "parses").write_text("".join(lines), "utf-8")
    found = [(one.links, one.source, one.target) for one in read_records(file)]
    assert found == [(links, source, target) for links in kept]


@pytest.mark.parametrize("line", ["[ a/x { b / y ]", "[ a/x { b y } ]", "{ a / b / c }"])
def test_a_broken_block_is_named_with_its_line(cli, line):
    Path("parses").write_text(f"{{ a / x y }}\n{line}\n")
    status, _, err = cli("diagnose", "parses")
    assert status == 1
    assert "parses:2: expected a block" in err


@pytest.mark.parametrize("option", ["beam=null", "island_free=source"])
def test_some_options_take_the_bracketing_grammar_and_refuse_blocks(cli, option):
    command = (
        "align",
        "-i",
        write_bitext("text", sample_pairs(5)),
        "--model",
        "sbitg",
        STAGE + option,
    )
    assert cli(*command).out == cli(*command, *BRACKETING).out != ""
    result = cli(*command, f"{STAGE}grammar=blocks")
    assert result.status == 1
    assert "grammar=bracketing" in result.err


def test_the_bracketing_grammar_has_the_options_of_its_released_checkpoint():
    saved = torch.load(ROOT / "models" / "sample-v2-sbitg.ckpt")["model"]["stages"]["sbitg"]
    assert SBITGSettings(grammar="bracketing").plain().items() >= saved.items()


def test_a_block_that_opens_like_json_is_read_as_a_biparse(tmp_path):
    (file := tmp_path / "parses").write_text(
        f"""{biparse(['"'], ["«", "»"], [(0, 0), (0, 1)])}\n""", "utf-8"
    )
    assert [one.source for one in read_records(file)] == [['"']]
