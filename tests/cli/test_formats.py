import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from synalign.jobs.formats import FORMATS
from synalign.text.links.sets import parse_links, read_gold
from tests.corpora import sample_pairs, write_bitext

PAIRS = [
    ("he  sees the blue house .", "il voit la maison bleue ."),
    ("alone", ""),
    ("({ }) NULL a\u2028b", "({ }) NULL a\u2028b"),
    *sample_pairs(30),
]


def lines(name):
    return Path(name).read_text("utf-8").split("\n")[:-1]


def links(name):
    return [parse_links(line, name, 0) for line in lines(name)]


@pytest.fixture
def written(cli, hmm):
    hmm.save("model")
    outputs = [part for name in list(FORMATS)[:-2] for part in ("--also", name, name)]
    result = cli("align", "-i", write_bitext("text", PAIRS), "--checkpoint", "model", *outputs)
    assert result.out == cli("align", "-i", "text", "--checkpoint", "model").out
    assert result.out == Path("pharaoh").read_text()


@pytest.mark.usefixtures("written")
class TestOneRun:
    def test_line_formats_have_a_line_for_each_pair(self):
        for name in ("forward", "reverse", "words", "spans", "bitext", "scores", "jsonl"):
            assert len(lines(name)) == len(PAIRS)
        assert lines("words")[0].split("\t")[3:5] == ["blue bleue", "house maison"]
        assert lines("spans")[0].split()[:2] == ["0:2-0:2", "4:8-3:7"]
        assert lines("scores")[1] == "-100.0000\t-100.0000"

    @pytest.mark.parametrize("direction", ["forward", "reverse"])
    def test_a3_reads_back_as_moses_reads_it(self, direction):
        rows, step = lines(f"giza-{direction}"), 1 if direction == "forward" else -1
        assert len(rows) == 3 * len(PAIRS)
        for number, expected in enumerate(links(direction)):
            header, generated, given = rows[3 * number : 3 * number + 3]
            words = re.findall(r"([^ ]+) \(\{ ([\d ]*)\}\) ", given)
            size = generated.count(" ")
            assert f"({number + 1}) source length {len(words) - 1} target length {size} " in header
            cells = [(i, int(j) - 1) for i, (_, own) in enumerate(words, -1) for j in own.split()]
            assert sorted(j for _, j in cells) == list(range(size))
            assert {cell[::step] for cell in cells if cell[0] >= 0} == expected

    def test_the_shared_tasks_format_reads_back_as_gold(self):
        assert [pair.sure for pair in read_gold("naacl").pairs] == links("pharaoh")

    def test_json_lines(self):
        records = list(map(json.loads, Path("jsonl").read_text("utf-8").splitlines()))
        for record, pair, expected in zip(records, PAIRS, links("pharaoh"), strict=True):
            assert set(map(tuple, record["links"])) == expected
            assert expected <= {(i, j) for i, j, _ in record["posteriors"]}
            for side, text in zip(("source", "target"), pair, strict=True):
                assert [text[a:b] for a, b in record[f"{side}_offsets"]] == record[side]


def test_scores_tell_translations_from_other_pairs(hmm):
    sources, targets = zip(*sample_pairs(100), strict=True)
    true, shifted = (
        sorted(result.score for result in hmm.align(zip(sources, others, strict=True)))
        for others in (targets, targets[1:] + targets[:1])
    )
    assert true[0] > 0 > shifted[50]


def test_a_co_process_answers_each_line_before_it_gets_the_next(hmm, tmp_path):
    hmm.save(tmp_path / "model")
    flags = ["-i", "-", "--checkpoint", tmp_path / "model", "--line-buffered"]
    command = [sys.executable, "-m", "synalign", "align", *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, **pipes) as process:
        for pair in PAIRS[:5]:
            print(*pair, sep=" ||| ", file=process.stdin, flush=True)
            assert process.stdout.readline() == f"{hmm.align([pair])[0]}\n"
    assert process.returncode == 0
