"""`finetune`, and what its models can do. Articles have only possible links in this gold."""

import csv
import shutil
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.analysis.metrics import score_links
from synalign.text.io.options import ReadOptions
from synalign.text.links.rows import read_gold_rows
from synalign.text.links.sets import GoldLinks, read_gold
from tests.corpora import (
    MODELS,
    ROOT,
    SAMPLE,
    SAMPLE_TEXT,
    sample_pairs,
    sample_trees,
    write_bitext,
)
from tests.encoders import build
from tests.text.test_archives import feed

PAIRS, UNSEEN = sample_pairs(100), 30


def graded(pair, gold):
    articles = {i for i, word in enumerate(pair[0].split()) if word in ("the", "a")}
    sure = {(i, j) for i, j in gold.sure if i not in articles}
    return GoldLinks(sure, sure | {(i - 1, j) for i, j in sure if i - 1 in articles})


GOLD = list(map(graded, PAIRS, read_gold(SAMPLE / "dev.gold").pairs))
ROWS = [
    (
        *pair,
        " ".join(f"{i}{'-' if (i, j) in gold.sure else '?'}{j}" for i, j in sorted(gold.possible)),
    )
    for pair, gold in zip(PAIRS, GOLD, strict=True)
]
QUICK = ["gold.epochs=2", "gold.validation=0", "trainer.accelerator=cpu"]


def write_rows(file, rows):
    Path(file).write_text("".join("\t".join(row) + "\n" for row in rows), "utf-8")
    return file


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return build(tmp_path_factory.mktemp("encoder"), knows_french=True)


@pytest.fixture(scope="module")
def tuned(encoder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    files = write_rows(folder / "a.tsv", ROWS[UNSEEN:60]), write_rows(folder / "b.tsv", ROWS[60:])
    Aligner.finetune(files, encoder, overrides=["gold.epochs=6"]).save(folder / "my.ckpt")
    return folder / "my.ckpt"


def aer(aligner, **trees):
    return score_links(
        GOLD[:UNSEEN], [one.links for one in aligner.align(PAIRS[:UNSEEN], **trees)]
    ).aer


def weights(file):
    packed = torch.load(file)["encoder"]
    return packed["tuned"], packed["network"]


def test_it_learns_the_links_and_which_are_only_possible(cli, encoder, tuned):
    assert aer(Aligner.pretrained(tuned)) < 0.5 * aer(Aligner.pretrained(encoder))
    text = ["-i", write_bitext("text", PAIRS[:UNSEEN]), "--pretrained", tuned]
    assert not cli(
        "align",
        *text,
        "decode=generous",
        "--format",
        "graded",
        "-o",
        "graded",
        "--also",
        "naacl",
        "naacl",
    ).err
    found = read_gold("graded").pairs
    assert found == read_gold("naacl").pairs
    marked, truly = (
        {(n, link) for n, one in enumerate(pairs) for link in one.possible - one.sure}
        for pairs in (found, GOLD[:UNSEEN])
    )
    assert len(marked & truly) > 0.6 * max(len(marked), len(truly))
    assert all(name.endswith((".up", ".down")) for name in weights(tuned)[0])


def test_the_three_settings_nest(cli, tuned):
    settings = [Aligner.pretrained(tuned, decode=name) for name in ("strict", None, "generous")]
    strict, usual, generous = (
        {(n, link) for n, result in enumerate(one.align(PAIRS)) for link in result.links}
        for one in settings
    )
    assert strict < usual < generous
    assert not any(result.possible for result in settings[0].align(PAIRS))
    text = ["-i", write_bitext("text", PAIRS), "--pretrained", tuned]
    assert len(cli("align", *text, "decode=strict").out.split()) == len(strict)


def test_link_scores_and_other_decoders_act_on_it(tuned):
    aligner = Aligner.pretrained(tuned)
    [before] = aligner.align(PAIRS[:1])
    scores = torch.zeros(before.posteriors.shape)
    scores[before.links[0]], scores[0, -1] = -50, torch.inf
    [after] = aligner.align(PAIRS[:1], link_scores=[scores])
    assert before.links[0] not in after.links
    assert (0, len(before.target) - 1) in set(after.links) - set(after.possible)
    aligner.set_decoding(method="viterbi", combine="forward")
    for result in aligner.align(PAIRS[:9]):
        assert 0 < len(result.links) == len({j for _, j in result.links})


@pytest.mark.parametrize("model", MODELS)
def test_it_joins_a_corpus_under_every_model(tuned, model, tmp_path):
    trees = sample_trees(UNSEEN)
    plain, joined = (
        Aligner.train(PAIRS[:UNSEEN], model, encoder=one, **trees) for one in (None, tuned)
    )
    assert aer(joined, **trees) < 0.5 * aer(plain, **trees)
    joined.save(tmp_path / "model")
    assert aer(Aligner.load(tmp_path / "model"), **trees) == aer(joined, **trees)


def test_with_a_corpus_it_resumes_caches_takes_pieces_and_learns_from_gold(cli, tuned):
    train = ["train", f"encoder.name='{tuned}'", "cache_dir=cache"]
    assert "trained on the gold of 70" in cli(*train, "hydra.run.dir=whole").err
    cli(*train, "hydra.run.dir=again", "resume=whole/checkpoints/iteration-01.ckpt")
    assert Path("again/links.txt").read_text() == Path("whole/links.txt").read_text()
    text = ["align", "-i", write_bitext("text", PAIRS), "--encoder", tuned]
    assert len(cli(*text, "subwords.source=60", "subwords.align=pieces").out.split()) > 500
    assert (
        cli(*text, "--train-on", SAMPLE / "dev.gold", "gold.epochs=1", "--save", "more").status == 0
    )
    assert torch.load("more")["classifier"] is None
    assert not weights("more")[1]["output.weight"].equal(weights(tuned)[1]["output.weight"])
    assert "use --checkpoint" in cli("align", *SAMPLE_TEXT, "--pretrained", "more").err


def test_ranks_and_resuming_change_nothing(cli, tuned):
    command = ["finetune", write_rows("gold", ROWS[:9]), "--pretrained", tuned, *QUICK]
    assert cli(*command, "--save", "whole", "output_dir=run").status == 0
    assert len(Path("run/metrics.csv").read_text().splitlines()) == 3
    again = cli(*command, "--save", "again", "resume=run/checkpoints/iteration-01.ckpt")
    assert "epoch 1" not in again.err
    assert_close(weights("again"), weights("whole"), atol=1e-5, rtol=0)
    cli(*command, "--save", "shared", "trainer.devices=2")
    whole, shared, start = (
        torch.cat(
            [
                one.posteriors.flatten()
                for one in Aligner.pretrained(file, precision="float32").align(PAIRS[:9])
            ]
        )
        for file in ("whole", "shared", tuned)
    )
    assert (shared - whole).abs().max() < 0.05 * (start - whole).abs().max()
    last = "resume=run/checkpoints/iteration-02.ckpt"
    longer = cli(*command, "--save", "longer", last, "gold.epochs=4", "gold.optimizer.lr=1")
    assert "keeps the optimiser" in longer.err
    assert not weights("longer")[1]["mix"].equal(weights("whole")[1]["mix"])
    assert (
        "other weights"
        in cli(*command, "--save", "x", last, "gold.epochs=3", "gold.encoder_layers=0").err
    )
    write_rows("gold", ROWS[1:10])
    assert (
        "other gold" in cli(*command, "--save", "x", "resume=run/checkpoints/iteration-01.ckpt").err
    )


def test_gold_beside_its_text_gives_the_same_model(cli, encoder):
    Path("links").write_text("\n" + "\n".join(row[2] for row in ROWS[1:6]))
    common = ["--pretrained", encoder, *QUICK]
    cli("finetune", "links", *SAMPLE_TEXT, *common, "--save", "beside")
    cli("finetune", write_rows("rows", ROWS[1:6]), *common, "--save", "within")
    assert_close(weights("beside"), weights("within"))


def test_the_encoder_under_it_may_move(cli, encoder):
    shutil.copytree(encoder, "encoder")
    cli("finetune", write_rows("gold", ROWS[:4]), "--pretrained", "encoder", *QUICK, "--save", "my")
    align = ["align", "-i", write_bitext("text", PAIRS[:5]), "--pretrained", "my"]
    before = cli(*align).out
    Path("encoder").rename("moved")
    assert "name the folder with encoder.base=FOLDER" in cli(*align).err
    assert cli(*align, "--encoder", "moved").out == before
    assert str(Aligner.pretrained("my", base="moved").align(PAIRS[:1])[0]) == before.splitlines()[0]
    assert cli(*align[:3], "--encoder", "my", "encoder.base=moved").status == 0


def test_rows_are_read_as_people_save_them(tmp_path):
    rows = [('he said , " yes "', "il dit , « oui »", "0-0 1-1 4?4"), ("no", "non", "")]
    expected = read_gold_rows(write_rows(tmp_path / "clean", rows), ReadOptions())
    assert expected[1] == [GoldLinks({(0, 0), (1, 1)}, {(0, 0), (1, 1), (4, 4)}), GoldLinks()]
    for name, delimiter, encoding in (
        ("a.csv", ",", "utf-8-sig"),
        ("b.csv", ";", "utf-8"),
        ("c.txt", "\t", "utf-16"),
    ):
        with open(tmp_path / name, "w", encoding=encoding, newline="") as file:
            top = [["My gold", "", ""], [], ["English", "French", "Links"]]
            csv.writer(file, delimiter=delimiter).writerows([*top, *rows, ["", "", ""]])
        assert read_gold_rows(tmp_path / name, ReadOptions()) == expected
    with open(tmp_path / "quoted", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", quoting=csv.QUOTE_ALL).writerows(rows)
    assert read_gold_rows(tmp_path / "quoted", ReadOptions()) == expected
    (tmp_path / "bars").write_text("\n".join(map(" ||| ".join, rows)), "utf-8")
    assert read_gold_rows(tmp_path / "bars", ReadOptions()) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tx\t0-0\nb\ty\t0-1\n", "gold:2: link 0-1 is outside"),
        ("a\tx\t1-1\nb\ty\t1-1\n", "one-based"),
        ("a\tx\t0-0\nb\ty\tzero\n", "gold:2: expected a link"),
        ("a\tx\t0-0\nb\tc\ty\t0-0\n", "gold:2: expected 3 columns"),
        ("0-0 1-1\n0-0\n", "give their text too"),
        ("a\tx\t0-0\n", "needs it for 2 pairs"),
    ],
)
def test_bad_gold_gets_one_message(encoder, tmp_path, text, message):
    (tmp_path / "gold").write_text(text)
    with pytest.raises(SynalignError, match=message):
        Aligner.finetune(tmp_path / "gold", encoder)


def test_a_tuned_encoder_may_come_through_a_pipe(cli, tuned, tmp_path):
    text = ["align", "-i", write_bitext("text", PAIRS[:3]), "--pretrained"]
    assert (
        cli(*text, feed(tmp_path / "pipe", tuned.read_bytes())).out == cli(*text, tuned).out != ""
    )


def test_options_that_a_tuned_encoder_ignores_draw_warnings(cli, tuned):
    text = ["align", "-i", write_bitext("text", PAIRS[:3])]
    said = cli(*text, "--pretrained", tuned, "encoder.layer=1", "decode.fertility=2").err
    assert said.count("has no effect") == 2
    plain = cli(*text, "--format", "graded", "decode.possible=1").err
    assert plain.count("only a tuned encoder tells") == 2
    assert "try --pretrained multilingual" in plain


def test_the_sample_of_format_3_keeps_aligning():
    folder = ROOT / "models"
    aligner = Aligner.pretrained(
        folder / "sample-v3-tuned.ckpt", base=folder / "sample-v2-encoder", precision="float32"
    )
    expected = (folder / "sample-v3-tuned.links").read_text().splitlines()
    assert list(map(str, aligner.align(sample_pairs(20)))) == expected


def test_it_leaves_island_free_links_without_islands(tuned):
    pairs = [pair for pair in PAIRS[:40] if len(pair[0].split()) <= len(pair[1].split())]
    options = ["model.stages.sbitg.island_free=source"]
    for result in Aligner.train(pairs, "sbitg", encoder=tuned, overrides=options).align(pairs):
        assert [i for i, _ in result.links] == list(range(len(result.source)))


def test_no_output_may_replace_it(cli, tuned):
    shutil.copy(tuned, "my.ckpt")
    for flag in ("--encoder", "--pretrained"):
        assert cli("align", *SAMPLE_TEXT, flag, "my.ckpt", "-o", "my.ckpt").status == 1
    assert Path("my.ckpt").read_bytes() == tuned.read_bytes()


def test_what_it_leaves_out_is_named_by_its_file(cli, tuned):
    long = ("a " * 40, "un", "0-0")
    files = write_rows("first", ROWS[:4]), write_rows("second", [ROWS[4], long, ROWS[5]])
    options = ["text.max_length=30", "--tokenize", "trainer.max_time={seconds:0}", "-q"]
    said = cli("finetune", *files, "--pretrained", tuned, *options, "--save", "my").err
    assert (
        "second: pairs with an empty side or over text.max_length=30 are left out: line 2" in said
    )
    assert "has stopped training" in said
    assert Aligner.pretrained("my").align([("the house.", "la maison.")])[0].source[-1] == "."


@pytest.mark.parametrize("start", ["encoder", "tuned"])
def test_the_itg_gives_biparses_without_a_corpus(cli, request, start):
    start, text = request.getfixturevalue(start), write_bitext("text", PAIRS[:UNSEEN])
    flags = "--pretrained", start, "--model", "sbitg", "decode=viterbi"
    result = cli("align", "-i", text, *flags, "--also", "biparse", "parses", "--save", "itg.ckpt")
    assert result.status == 0
    assert cli("symmetrize", "parses", "parses", "--method", "union").out == result.out
    assert cli("align", "-i", text, "--checkpoint", "itg.ckpt").out == result.out
    assert aer(Aligner.pretrained(start, model="sbitg")) < aer(Aligner.pretrained(start)) + 5


def test_the_itg_has_the_last_word_over_a_tuned_encoder(tuned):
    itg, alone = Aligner.pretrained(tuned, model="sbitg"), Aligner.pretrained(tuned)
    scores = torch.zeros(*(len(side.split()) for side in PAIRS[0]))
    scores[0, 0] = scores[0, 3] = 30  # No block has a gap.
    scores[0, 1] = -torch.inf
    for aligner, count in ((itg, 1), (alone, 2)):
        [result] = aligner.align(PAIRS[:1], link_scores=[scores])
        assert len({(0, 0), (0, 3)} & set(result.links)) == count
        assert result.posteriors.isfinite().all()


def test_finetune_trains_through_the_itg_and_keeps_it(cli, tuned, caplog):
    rows = write_rows("rows", ROWS[UNSEEN:50])
    for name, options in {"with": [], "without": ["gold.model_share=0"]}.items():
        flags = "--pretrained", tuned, "--model", "sbitg", "--save", name
        result = cli("finetune", rows, *flags, *QUICK, *options)
        assert (result.status, "no effect" in result.err) == (0, False)
    networks = [weights(name)[1] for name in ("with", "without")]
    assert not any(torch.equal(*(one[key] for one in networks)) for key in list(networks[0])[:2])
    assert all(one.biparse for one in Aligner.pretrained("with").align(PAIRS[:5]))
    assert not Aligner.pretrained("with", model="hmm").align(PAIRS[:1])[0].biparse
    assert aer(Aligner.pretrained("with")) < aer(Aligner.pretrained(tuned, model="sbitg")) + 3


def test_a_model_that_needs_a_corpus_is_refused(tuned):
    with pytest.raises(SynalignError, match="ibm1 needs a corpus"):
        Aligner.pretrained(tuned, model="ibm1")
    with pytest.raises(SynalignError, match="ibm1 needs a corpus"):
        Aligner.finetune("rows", tuned, model="ibm1")


def test_a_pair_too_long_for_the_itg_keeps_the_tuned_encoders_links(tuned):
    pair = tuple(" ".join(side) for side in zip(*PAIRS[:16], strict=True))
    [itg], [alone] = (
        Aligner.pretrained(tuned, model=name).align([pair]) for name in ("sbitg", None)
    )
    assert len(itg.source) > 100
    assert itg.links == alone.links


def test_the_model_has_a_key_and_a_resumed_run_keeps_it(cli, tuned):
    command = "finetune", write_rows("rows", ROWS[UNSEEN:36]), "--pretrained", tuned, *QUICK
    assert cli(*command, "pretrained_model=sbitg", "output_dir=run", "--save", "one").status == 0
    first = min(Path("run/checkpoints").iterdir())
    result = cli(*command, f"resume={first}", "--model", "hmm", "--save", "two")
    assert "--model has no effect: a resumed run keeps its model" in result.err
    assert torch.load("two")["active"] == "sbitg"
