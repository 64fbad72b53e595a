import gzip
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.corpora import SAMPLE, SAMPLE_TEXT, sample_pairs

BITEXT = "".join(f"{source} ||| {target}\n" for source, target in sample_pairs(40))


def align(cli, content, *arguments):
    Path("bitext").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli("align", "-i", "bitext", *arguments)


def test_train_and_reload_give_the_same_links_and_no_stray_files(cli):
    assert cli("align", *SAMPLE_TEXT, "-o", "links", "--save", "my model,1.ckpt").out == ""
    assert (
        cli("align", *SAMPLE_TEXT, "--checkpoint", "my model,1.ckpt").out
        == Path("links").read_text()
    )
    assert sorted(file.name for file in Path().iterdir()) == ["links", "my model,1.ckpt"]
    assert (
        json.loads(cli("score", SAMPLE / "dev.gold", "links", "--json", *SAMPLE_TEXT).out)["aer"]
        < 20
    )


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        (BITEXT.replace("\n", "\r\n").encode("utf-16"), []),
        (gzip.compress(BITEXT.replace(" ||| ", "\t").replace(" ", "  ").rstrip().encode()), []),
        (BITEXT.upper(), []),
        (BITEXT.encode("latin-1"), ["--encoding", "latin-1"]),
    ],
    ids=["windows", "tabs", "capitals", "latin-1"],
)
def test_ordinary_files_align_like_the_clean_one(cli, content, arguments):
    assert align(cli, content, *arguments).out == align(cli, BITEXT).out != ""


def test_empty_and_long_pairs_keep_their_lines(cli):
    result = align(cli, "\nhello |||\n" + "word " * 1025 + "||| mot\n" + BITEXT)
    assert result.out == "\n\n\n" + align(cli, BITEXT).out
    assert "an empty side: lines 1, 2\n" in result.err
    assert "max_length=1024 tokens: line 3\n" in result.err
    assert result.err.count("warning") == 2
    assert all(math.isfinite(float(value)) for value in re.findall(r"per token (\S+)", result.err))


def test_a_corpus_without_a_usable_pair(cli):
    assert align(cli, "\na |||\n")[:2] == (0, "\n\n")


@pytest.mark.parametrize("model", ["ibm1", "hmm"])
@pytest.mark.parametrize(
    "pair", ["hello ||| bonjour", "thanks ||| merci beaucoup", "a b c ||| x y z", "a b c ||| x"]
)
def test_a_corpus_of_one_pair_gets_links(cli, model, pair):
    assert re.fullmatch(r"\d-\d( \d-\d)*\n", align(cli, pair, "--model", model).out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "hmmm"], "unknown model 'hmmm' (choose from"),
        (["decode.treshold=0.3"], "did you mean decode.threshold?"),
        (["decode.threshold=2"], "bad setting decode.threshold"),
        (["decode.combine=both"], "choose from"),
        (["model.stages.hmm.iterations=many"], "bad setting model.stages.hmm.iterations"),
        (["+model.stages.os={}"], "unknown model 'os'"),
        (["decode.threshold=0.3,0.4"], "decode.threshold"),
        (["stray"], "stray"),
        (["-s", "bitext"], "either as one file"),
        (["-o", "missing/links"], "missing/links: cannot write here"),
        (["--save", "bitext"], "it is also an input"),
        (["--checkpoint", "bitext"], "bitext: not a synalign checkpoint"),
        (["--checkpoint", "missing"], "missing: no such file"),
        (["select=best"], "need dev gold"),
    ],
)
def test_a_mistake_gets_one_message_before_any_training(cli, arguments, message):
    status, out, err = align(cli, BITEXT, *arguments)
    assert (status, out) == (1, "")
    assert message in err.splitlines()[-1]
    assert "log-likelihood" not in err
    assert [file.name for file in Path().iterdir()] == ["bitext"]


def test_a_bad_line_after_the_first_chunk_leaves_no_output(cli, hmm, monkeypatch):
    monkeypatch.setattr("synalign.jobs.outputs.CHUNK_PAIRS", 7)
    hmm.save("model")
    assert align(cli, BITEXT, "--checkpoint", "model").out.splitlines() == list(
        map(str, hmm.align(sample_pairs(40)))
    )
    status, out, err = align(cli, BITEXT + "no separator\n", "--checkpoint", "model")
    assert (status, out) == (1, "")
    assert "bitext:41:" in err


def test_symmetrize_equals_the_built_in_heuristic(cli, hmm):
    hmm.save("model")
    viterbi = ["--checkpoint", "model", "decode=viterbi"]
    for direction in ("forward", "reverse"):
        align(cli, BITEXT, *viterbi, f"decode.combine={direction}", "-o", direction)
    assert Path("forward").read_text() != Path("reverse").read_text()
    assert cli("symmetrize", "forward", "reverse").out == align(cli, BITEXT, *viterbi).out


def run_and_list_modules(*arguments, **options):
    script = "import sys, synalign.cli.main as m; m.main(); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, check=True, **options
    )
    return done.stdout.decode(), done.stderr.decode().split()


def test_a_checkpoint_aligns_a_compressed_pipe_without_lightning(hmm, tmp_path):
    hmm.save(tmp_path / "model")
    out, modules = run_and_list_modules(
        "align", "-i", "-", "--checkpoint", tmp_path / "model", input=gzip.compress(BITEXT.encode())
    )
    assert out.splitlines() == list(map(str, hmm.align(sample_pairs(40))))
    assert "pytorch_lightning" not in modules


def test_scoring_needs_no_torch():
    out, modules = run_and_list_modules("score", SAMPLE / "dev.gold", SAMPLE / "dev.gold")
    assert out == "precision 100.0  recall 100.0  F1 100.0  AER 0.0  TUER 0.0  CPER 0.0\n"
    assert "torch" not in modules
