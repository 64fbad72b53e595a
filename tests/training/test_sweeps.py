import csv
import threading
from pathlib import Path

import numpy as np
import pytest

from synalign import SynalignError
from synalign.data import cache, columns
from synalign.data.corpus import Corpus
from synalign.text.inputs import Inputs
from tests.corpora import SAMPLE_TEXT, sample_pairs, write_bitext
from tests.text.test_archives import feed


def sweep(cli, *arguments):
    result = cli("train", "-m", "hydra.sweep.dir=sweep", "trainer.accelerator=cpu", *arguments)
    assert result.status == 0, result.err
    with Path("sweep/results.tsv").open() as file:
        return result, list(csv.DictReader(file, delimiter="\t"))


def test_a_sweep_shares_its_corpus_and_ends_with_a_table(cli):
    result, rows = sweep(cli, "model=ibm1,hmm", "decode.threshold=0.3,0.6")
    assert len({file.read_text() for file in Path("sweep").glob("*/links.txt")}) == 4
    assert result.err.count("reading the indexed corpus") == 3
    assert list(rows[0])[:3] == ["job", "model", "decode.threshold"]
    assert [row["aer"] for row in rows] == sorted((row["aer"] for row in rows), key=float)
    assert [line.split() for line in result.out.splitlines()[1:]] == [[*r.values()] for r in rows]


def test_the_jobs_of_a_sweep_share_a_pipe(cli, tmp_path):
    text = Path(write_bitext("text", sample_pairs()[:40])).read_bytes()
    result, rows = sweep(cli, f"data.bitext={feed(tmp_path / 'pipe', text)}", "model=ibm1,hmm")
    assert len(rows) == 2
    assert result.err.count("reading the indexed corpus") == 1
    assert [file.read_text().count("\n") for file in Path("sweep").glob("*/links.txt")] == [40, 40]


def test_the_jobs_of_a_sweep_use_ddp(cli):
    result, rows = sweep(cli, "trainer.devices=2", "model=ibm1,hmm")
    assert {row["model"] for row in rows} == {"ibm1", "hmm"}
    assert result.err.count("saved the model") == 2


def test_optuna_minimises_the_dev_aer(cli):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    search = ["sweep=optuna", "hydra.sweeper.n_trials=4", "decode.threshold=interval(0.01,0.99)"]
    _, rows = sweep(cli, *search)
    assert len({row["aer"] for row in rows}) > 1
    assert rows[0]["decode.threshold"] in Path("sweep/optimization_results.yaml").read_text()


def test_the_slurm_config_runs_under_submitits_local_launcher(cli):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    _, rows = sweep(cli, "sweep=slurm", "hydra/launcher=submitit_local", "model=ibm1,hmm")
    assert len(rows) == 2
    assert len(list(Path("sweep/corpus-cache").iterdir())) == 1


def test_a_job_that_is_killed_does_not_cost_the_sweep_its_table(cli):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    Path("doomed.py").write_text(
        "import os\n"
        "if os.environ.get('SUBMITIT_EXECUTOR'):\n"
        "    from synalign.models.hmm import HMM\n"
        "    HMM.maximize = lambda *_: os.kill(os.getpid(), 9)\n"
    )
    launcher = "sweep=slurm", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep"
    result = cli("train", "-m", *launcher, "code=doomed.py", "model=ibm1,hmm")
    assert result.status == 1
    assert "the sweep has lost a job" in result.err
    assert "Traceback" not in result.err
    assert [line.split()[0] for line in result.out.splitlines()] == ["job", "0"]
    assert len(Path("sweep/results.tsv").read_text().splitlines()) == 2


def test_each_job_keeps_the_table_up_to_date(cli, monkeypatch):
    monkeypatch.setattr("synalign.cli.sweep.SweepTable.finish", lambda *_: None)
    assert len(sweep(cli, "model=ibm1", "decode.threshold=0.3,0.5,0.6")[1]) == 3
    assert len(sweep(cli, "model=ibm1", "decode.threshold=0.3,0.6")[1]) == 2


def all_pairs(corpus):
    return [corpus.pair(index) for index in range(len(corpus))]


def test_concurrent_writers_leave_one_whole_entry(tmp_path, monkeypatch):
    inputs = Inputs(sample=True).or_sample(trees=True)
    meeting, save, results = threading.Barrier(3), cache._save, []

    def save_together(side, folder):
        meeting.wait(60)
        save(side, folder)

    def read():
        results.append(all_pairs(cache.read_corpus(inputs, False, str(tmp_path))))

    monkeypatch.setattr(cache, "_save", save_together)
    writers = [threading.Thread(target=read) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        for writer in writers:
            step(writer)
    assert results == [all_pairs(Corpus.of(inputs.read_pairs()))] * 3
    assert len(list(tmp_path.iterdir())) == 1


def test_the_cache_goes_by_content_and_not_by_name(tmp_path):
    def read(name, pairs, raw=False):
        inputs = Inputs(bitext=str(write_bitext(tmp_path / name, pairs)))
        return cache.read_corpus(inputs, raw, str(tmp_path / "cache")).pair(0).source

    assert read("a", [("x, y", "z")]) == read("b", [("x, y", "z")]) == ["x,", "y"]
    assert len(list((tmp_path / "cache").iterdir())) == 1
    assert read("a", [("x, y", "z")], raw=True) == ["x", ",", "y"]
    assert read("a", [("w", "z")]) == ["w"]
    for file in (tmp_path / "cache").rglob("words.npy"):
        file.write_bytes(b"")
    with pytest.raises(SynalignError, match="damaged: delete it"):
        read("a", [("w", "z")])


def test_a_large_corpus_is_mapped_from_disk_and_aligns_the_same(cli, monkeypatch):
    expected = cli("align", *SAMPLE_TEXT).out
    monkeypatch.setattr(columns, "MAX_ITEMS_IN_MEMORY", 100)
    monkeypatch.setattr("synalign.data.cooccurrence._BLOCK_ENTRIES", 500)
    assert cli("align", *SAMPLE_TEXT).out == expected
    corpus = Corpus.of(Inputs(bitext=write_bitext("text", sample_pairs())).read_pairs())
    assert isinstance(corpus.source.words.items.base, np.memmap)
