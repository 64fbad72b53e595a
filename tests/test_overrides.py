"""A path in an override means the file of that name."""

from pathlib import Path

import pytest

from synalign import Aligner, SynalignError
from synalign.config import compose_config, compose_for_caller
from synalign.overrides import PATH_KEY, quoted_if_needed
from synalign.settings import flattened
from tests.corpora import sample_pairs, write_bitext

NAMES = [
    "talks, day 2.txt", "a,b", "[old] talks.txt", "[old]", "talks[2].txt", "{v2}", "{a:b}.txt",
    "talks (copy).txt", "range(1,3)", "'tis.txt", "it's, \"so\".txt", "a=b;c#d", "2024", "1e3",
    "1_0", "true", "été, hiver",
]  # fmt: skip
NO_PATHS = """
data.columns data.encoding data.gold_base text.max_children encoder.layer encoder.precision
text.tokenize text.max_length subwords.write pretrained_model
"""


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", NAMES)
def test_a_name_reaches_the_config_as_it_is(name):
    Path(name).touch()
    config = compose_config("eval", [f"data.gold={name}", f"+also.jsonl=new/{name}"])
    assert (config["data"]["gold"], config["also"]["jsonl"]) == (name, f"new/{name}")
    Path(name).unlink()
    assert compose_config("eval", [f"links={name}"])["links"] == name


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("null", None), ("'a,b'", "a,b"), (r"a\,b", "a,b"), ("${format}, 2", "pharaoh, 2"),
        ("[a,b]", ["a", "b"]), ("[é (1), b]", ["é (1)", "b"]), ("${literal}", "${literal}"),
    ],
)  # fmt: skip
def test_hydras_own_ways_still_hold(written, meant):
    Path("${literal}").touch()
    assert compose_config("eval", [f"+also.jsonl={written}"])["also"]["jsonl"] == meant


@pytest.mark.parametrize(
    ("written", "quoted"),
    [
        ("links=a,b", "links=a,b"),
        ("links=choice(a,b)", "links=choice(a,b)"),
        ("links='a,b','c'", "links='a,b','c'"),
        ("resume=x, 1,[y],null", "resume='x, 1','[y]',null"),
        ("resume=[y],[z]", "resume='[y]','[z]'"),
        ("code=[a,b],[c]", "code=[a,b],[c]"),
        ("subwords.source=80,90", "subwords.source=80,90"),
        ("hydra.sweep.dir=a,b", "hydra.sweep.dir='a,b'"),
    ],
)
def test_a_sweep_parts_paths_at_commas_that_are_in_no_files_name(written, quoted):
    Path("x, 1").touch()
    assert quoted_if_needed(written, is_sweep=True) == quoted


@pytest.mark.parametrize("name", ["train", "eval", "finetune"])
def test_every_key_without_a_default_is_known_as_a_path_or_not(name):
    config = flattened(compose_config(name, ["data=files", "++output_dir=null"]))
    groups = ("decode.", "model.", "trainer.", "gradient.", "gold.", "logger.")
    unset = {key for key, value in config.items() if value is None and not key.startswith(groups)}
    assert {key for key in unset if not PATH_KEY.fullmatch(key)} <= set(NO_PATHS.split())


def test_commas_in_another_value_get_advice():
    with pytest.raises(SynalignError, match=r"commas in decode.threshold=0.3,0.4 .* -m"):
        compose_for_caller(None, ["decode.threshold=0.3,0.4"])


def test_commands_and_python_take_such_paths(cli):
    first, second = (write_bitext(name, sample_pairs(8)) for name in ("a, 1.txt", "[b] (2).txt"))
    assert not cli("train", f"data.bitext={first}", "hydra.run.dir=run [1], x").status
    model = "run [1], x/model.ckpt"
    assert not cli("eval", f"checkpoint={model}", f"data.bitext={second}", "links=[c],d").status
    assert len(Path("[c],d").read_text().splitlines()) == 8
    assert not cli("train", "-m", f"data.bitext={first},{second}", "hydra.sweep.dir=s, t").status
    assert len(list(Path("s, t").glob("*/links.txt"))) == 2
    assert Aligner.train(sample_pairs(8), overrides=[f"init_from={model}"]).history
