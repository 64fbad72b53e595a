"""The manual's `sh` and `python` blocks run, in order, in a copy of the sample.

An `output` block is what the command before it must print.
"""

import re
import shlex
import shutil
import subprocess

import pytest

from tests.corpora import ROOT, SAMPLE

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += sorted((ROOT / "benchmarks").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_works_as_written(cli, page):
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
        if language == "output":
            assert result.out.strip() == block.strip()
            continue
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("echo "):
                subprocess.run(line, shell=True, check=True)
            elif line.startswith("synalign "):
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.status == 0, (line, result.err)


def test_the_example_in_each_commands_help_works(cli):
    shutil.copytree(SAMPLE, ".", dirs_exist_ok=True)
    for name in ("forward.txt", "reverse.txt"):
        shutil.copy("dev.gold", name)
    tables = [f"extract {table}" for table in ("lexicon", "phrases", "rules")]
    for command in [
        "",
        "align",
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
