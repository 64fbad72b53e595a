"""The manual's `sh` and `python` blocks run, in order, in a copy of the sample.

An `output` block is what the command before it must print.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import torch

from tests.corpora import ROOT, SAMPLE

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += [*sorted(ROOT.glob("benchmarks/*.md")), *sorted(ROOT.glob("models/**/README.md"))]


@pytest.fixture
def stand_in(monkeypatch, tmp_path_factory):
    """A tiny tuned aligner takes the place of the ready-made one, whose encoder is on the hub."""
    content = torch.load(ROOT / "models" / "sample-v3-tuned.ckpt")
    content["encoder"]["name"] = str(ROOT / "models" / "sample-v2-encoder")
    torch.save(content, file := tmp_path_factory.mktemp("stand-in") / "tuned.ckpt")
    monkeypatch.setattr("synalign.ready_made.FILE", file)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_works_as_written(cli, page, stand_in):
    text = page.read_text("utf-8")
    for link, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / link if link else page
        assert file.exists()
        headings = (
            re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        )
        assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
    shutil.copytree(SAMPLE, ".", dirs_exist_ok=True)
    shutil.copytree(ROOT / "models" / "sample-v2-encoder", "my-encoder")
    names, result = {}, None
    for language, block in re.findall(
        r"^```(sh|python|output)\n(.*?)^```", text, re.DOTALL | re.MULTILINE
    ):
        if language == "python":
            exec(block, names)
            continue
        if language == "output" and page.name == "README.md":
            continue  # It is the real aligner's, and test_ready_made.py checks it.
        if language == "output":
            assert result.out.strip() == block.strip()
            continue
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("echo "):
                subprocess.run(line, shell=True, check=True)
            elif line.startswith("synalign "):
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.status == 0, (line, result.err)


def test_the_example_in_each_commands_help_works(cli, stand_in):
    Path("gold.tsv").write_text("a b\tx y\t0-0 1-1\nb\ty\t0-0\n")
    shutil.copytree(SAMPLE, ".", dirs_exist_ok=True)
    for name in ("forward.txt", "reverse.txt"):
        shutil.copy("dev.gold", name)
    tables = [f"extract {table}" for table in ("lexicon", "phrases", "rules")]
    for command in [
        "",
        "align",
        "info",
        "finetune",
        "score",
        "symmetrize",
        "extract",
        *tables,
        "diagnose",
        "view",
        "train",
        "eval",
    ]:
        [example] = re.findall(r"example:\n  synalign (.*)", cli(*command.split(), "--help").out)
        assert example.startswith(command)
        assert cli(*example.split()).status == 0, example
