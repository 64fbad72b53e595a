"""Every key of the config changes the result or draws a message, but for those that must not."""

import json
import re
from functools import cache
from pathlib import Path

import pytest
import torch

from synalign import Aligner
from synalign.config import compose_config, compose_for_caller
from synalign.data.indexer import TextSettings
from synalign.jobs.plan import plan_training
from synalign.kernels.backend import has_fast_bfloat16
from synalign.settings import flattened
from synalign.training.settings import TrainSettings
from tests.corpora import MODELS, ROOT, SAMPLE, sample_pairs, sample_trees, write_bitext

PAIRS = 24
ENCODER = ROOT / "models" / "sample-v2-encoder"
# A value other than the default, by the end of the key. A limit is low enough to be reached.
VALUES = dict(
    one.split("=", 1)
    for one in re.findall(r"\S+", """
    tokenize=true lowercase=false normalize=false max_length=7 max_children=2 function_heads=true
    text.raise_final_punctuation=FLIP subwords.source=60 subwords.target=60 align=pieces
    write=pieces layer=1 encoder.precision=bfloat16 self_training=1
    method=viterbi combine=hard_intersection threshold=0.05 competitive=true neighbours=9
    possible=0 base=folder warmup=0.9
    fertility=5 start=uniform lexicon.smoothing=50 prune=0.1 keep=10 stems=[2] stem_strength=1
    spelling=9 hint_weight=1 admit=0.2 damping=0.9 step_tokens=100
    iterations=2 epochs=1 joint=false null_probability=0.4 diagonal=1 agreement=0.5 max_steps=2
    max_jump=1 start_decay=6 exact_m_step=false jump_words=0 pooling=0.1 node_types=false
    walk_weight=3 jump_weight=3 tag_weight=9 grammar=unambiguous stop_early=true
    island_free=source beam=1 max_megabytes=1 max_cost=0 guide_weight=0 guide_share=0.5
    max_block=1 lexicon_weight=3 block_cost=-5 inversion_bonus=-9 inversion_decay=0 role_weight=9
    turn_weight=0 class_weight=9 context_weight=9
    feedback=9 update_lexicon=true max_pairs=2 cloning=false trees=false phrases=false max_words=1
    n_best=1 max_moves=0 min_count=0 lexicon_share=0.01 smoothing=50 table_weight=3
    relation_weight=5 link_bonus=-9 discount=3 hold_null_relations=true
    optimizer._target_=torch.optim.RAdam lr=0.3 weight_decay=9 precision=bf16-mixed batch_pairs=3
    accumulate=2 clip=1e-9 validation=0.5 patience=1 seed=1 classifier=false encoder_layers=1
    encoder_lr=0.1 model_share=0 start_factor=0.01 end_factor=1 total_iters=1
    scheduler._target_=torch.optim.lr_scheduler.Nope
    gradient.scheduler={_target_:torch.optim.lr_scheduler.ExponentialLR,gamma:0.1}
    """)
)  # fmt: skip
# What else it takes for a limit to be reached.
OCCASIONS = {
    "model.lexicon.keep": ["model.lexicon.prune=0.1"],
    "gradient.patience": ["model.stages.hmm.epochs=5", "gradient.optimizer.lr=3"],
    "gold.patience": ["gold.epochs=4", "gold.optimizer.lr=0.5", "gold.patience=null"],
    "decode.combine": ["decode.threshold=0.001"],
    "decode.neighbours": ["decode.threshold=0.01"],
    "decode.competitive": ["decode.threshold=0.01"],
}
# These have tests of their own, since they name files or say what becomes of the result.
ELSEWHERE = (
    "data.", "links", "format", "also", "save", "resume", "init_from", "select", "tune_threshold",
    "output_dir", "logger", "code", "encoder.name", "trainer.callbacks", "trainer.profiler",
    "trainer.max_time", "chosen",
)  # fmt: skip
NEUTRAL = {
    "trainer.accelerator": "cpu",
    "trainer.devices": "2",
    "trainer.threads": "2",
    "trainer.batch_cells": "150",
    "trainer.progress_bar": "false",
    "cache_dir": "cache",
}
GOLD = ("--train-on", "gold", "gold.epochs=2", "--encoder", str(ENCODER))
DECODERS = [(), ("decode=viterbi",), ("decode=forward",)]


def keys(model, *groups, overrides=()):
    config = flattened(compose_for_caller(model, overrides))
    return [
        key
        for key in config
        if key.startswith(groups or "") and not key.startswith((*ELSEWHERE, *NEUTRAL))
    ]


def cases():
    yield ("hmm", (), keys("hmm"))
    for model in MODELS:
        for decoder in DECODERS[:2]:
            own = f"model.stages.{model}."
            yield (
                model,
                decoder,
                keys(model, "decode.", *[own] * (model != "hmm" or any(decoder))),
            )
    yield ("hmm", DECODERS[2], keys("hmm", "decode."))
    yield ("tree_to_string", (), keys("tree_to_string", "text.max", "text.raise", "text.func"))
    for option in ("beam=null", "grammar=bracketing"):
        own = "model.stages.sbitg."
        yield "sbitg", (own + option,), keys("sbitg", own, "decode.")
    yield ("hmm", ("model.stages.hmm.epochs=2", "gradient.batch_pairs=8"), keys("hmm", "gradient."))
    yield ("hmm", GOLD, keys("hmm", "gold.", "encoder.", "decode."))


def other_value(key, config):
    ends = (".".join(key.split(".")[start:]) for start in range(key.count(".") + 1))
    value = next(VALUES[end] for end in ends if end in VALUES)
    if key == "encoder.precision" and has_fast_bfloat16(torch.device("cpu")):
        return "float32"  # There, the default is bfloat16.
    return str(not config[key]).lower() if value == "FLIP" else value


def under_last_word(row):
    return f"{row[1]}{row[2]}{int(row[1]) - 1}{row[3]}"


@pytest.fixture
def align(cli):
    """Return the full results, and the messages."""
    pairs = [(source.capitalize(), target) for source, target in sample_pairs(PAIRS)]
    write_bitext("text", pairs)
    write_bitext(
        "raw", [("he sees the ｆlower .", "il voit la fleur."), ("the flower", "la fleur"), *pairs]
    )
    Path("gold").write_text("".join((SAMPLE / "dev.gold").read_text().splitlines(True)[:PAIRS]))
    for side, trees in sample_trees(PAIRS).items():
        # The last mark hangs from the word before it, so that there is something to raise.
        lowered = (
            re.sub(r"^(\d+)((?:\t[^\t\n]*){5}\t)\d+(.*)\Z", under_last_word, one, flags=re.M)
            for one in trees
        )
        Path(side).write_text("\n\n".join(lowered) + "\n\n")

    def run(model, *options):
        text = ["-i", "text" if model != "hmm" or "--train-on" in options else "raw"]
        if model in ("syntactic_hmm", "tree_to_string", "dependency_phrase"):
            text += ["--source-trees", "source_trees", "--target-trees", "target_trees"]
        result = cli("align", *text, "--model", model, "--format", "jsonl", "-q", *options)
        return result.out, result.err

    return run


@pytest.mark.parametrize(("model", "context", "varied"), cases(), ids=lambda one: str(one)[:40])
def test_a_key_changes_the_result_or_draws_a_message(align, model, context, varied):
    config = flattened(compose_for_caller(model, [one for one in context if "=" in one]))
    unchanged = cache(lambda options: align(model, *options)[0])
    assert unchanged(context)
    assert "no effect" not in align(model, *context)[1]
    silent, belied = [], []
    for key in varied:
        option = f"{key}={other_value(key, config)}"
        if key in {one.partition("=")[0] for one in context} or option == f"{key}={config[key]}":
            continue
        occasion = (*context, *OCCASIONS.get(key, ()))
        before, (after, said) = unchanged(occasion), align(model, *occasion, option)
        if after == before and f"{option} has no effect" not in said:
            silent.append(option)
        if links(after) != links(before) and f"{option} has no effect" in said and after:
            belied.append(option)
    assert (silent, belied) == ([], [])


def links(results):
    return [json.loads(line)["links"] for line in results.splitlines()]


@pytest.mark.parametrize(("model", "context"), [("sbitg", ()), ("hmm", GOLD)], ids=["em", "gold"])
def test_the_machine_changes_no_result(align, model, context):
    threads = torch.get_num_threads()
    before, _ = align(model, *context, "--also", "probabilities", "before")
    for key, value in NEUTRAL.items():
        after, _ = align(model, *context, f"{key}={value}", "--also", "probabilities", "after")
        torch.set_num_threads(threads)
        assert links(after) == links(before), key
        first, second = (
            list(map(float, Path(one).read_text().split())) for one in ("before", "after")
        )
        assert second == pytest.approx(first, abs=0.01), key


def test_a_checkpoint_takes_or_names_each_key_of_eval(align, cli):
    align("hmm", "--save", "model")
    run = ["align", "-i", "raw", "--checkpoint", "model", "--format", "jsonl"]
    before, config = cli(*run).out, flattened(compose_config("eval", []))
    varied = [
        key for key in config if key.startswith(("text.", "decode.", "encoder.", "subwords."))
    ]
    options = [f"{key}={other_value(key, config)}" for key in varied if key != "encoder.name"]
    for option in [*options, "trainer.max_time=00:00:00:01", "data.gold_base=1", "data.gold=gold"]:
        result = cli(*run, option)
        assert result.out != before or result.err, option


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model ibm1 experiment=denero_klein_hmm", "model=ibm1 has no effect: the experiment"),
        ("--model ibm1 model=hmm", "model=ibm1 has no effect: model=hmm overrules it"),
        ("-o out links=other", "links=other has no effect: --output overrules it"),
        ("decode=viterbi decode.threshold=0.99", "decode.threshold=0.99 has no effect"),
        ("--tune-on gold decode.threshold=0.9", "the threshold is tuned"),
        ("--source-trees source_trees", "--source-trees has no effect: hmm reads no source trees"),
        ("--gold-base 1", "--gold-base has no effect"),
        ("gradient=cosine", "gradient=cosine has no effect: no stage has epochs"),
        ("sweep=optuna", "only -m starts a sweep"),
        ("logger=csv", "there is no run folder"),
    ],
)
def test_an_option_without_effect_gets_one_warning_and_the_run_goes_on(
    align, cli, options, message
):
    result = cli("align", "-i", "text", "-q", *options.split())
    assert result.status == 0
    [warning] = result.err.splitlines()
    assert message in warning


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("configs/experiment/*")), ids=lambda one: one.stem
)
def test_a_recipe_draws_no_warning(file, caplog):
    plan_training(compose_for_caller(None, [f"experiment={file.stem}"]))
    assert not caplog.text


def test_python_gets_the_same_warnings(caplog):
    overrides = ["encoder.layer=99"]
    aligner = Aligner.train(sample_pairs(9), overrides=overrides, **sample_trees(9))
    aligner.set_decoding(method="viterbi", threshold=0.3)
    named = [record.getMessage().partition(" has no effect")[0] for record in caplog.records]
    assert named == ["encoder.layer=99", "source_trees", "target_trees", "threshold=0.3"]


@pytest.mark.parametrize("model", MODELS)
def test_python_has_the_defaults_of_the_config(model):
    config = compose_for_caller(model, [])
    settings = TrainSettings.parse(config, "")
    stage = settings.model.stage_settings()[model]
    groups = [
        getattr(settings, name)
        for name in ("decode", "subwords", "encoder", "gradient", "gold", "trainer", "data")
    ]
    for group in (stage, settings.model.lexicon, *groups):
        assert group == type(group)()
    assert (settings.text == TextSettings()) == (model != "tree_to_string")


@pytest.mark.parametrize(
    "options",
    [
        "select=best data.gold=first",
        "model.stages.sbitg.iterations=0",
        "trainer.max_time={seconds:0}",
    ],
)
def test_biparses_come_however_training_ends(align, cli, options):
    cli("align", "-i", "text", "--model", "ibm1", "model.stages.ibm1.iterations=1", "-o", "first")
    result = cli("align", "-i", "text", "--model", "sbitg", "--format", "biparse", *options.split())
    assert len(list(filter(None, result.out.splitlines()))) == PAIRS


def test_prune_leaves_the_entries_that_keep_asks_for():
    sizes = [
        len(Aligner.train(sample_pairs(60), overrides=options).model.lexicon.keys)
        for options in (
            [],
            ["model.lexicon.prune=0.1"],
            ["model.lexicon.prune=0.1", "model.lexicon.keep=400"],
        )
    ]
    assert sizes[0] == sizes[1] > 1000
    assert 400 <= sizes[2] < 420


def test_a_dictionary_keeps_a_uniform_start(align):
    Path("absent").write_text("qqq\twww\n")
    Path("present").write_text("house\tmaison\n")
    uniform, counted = (f"model.lexicon.start={name}" for name in ("uniform", "cooccurrence"))
    assert align("hmm", uniform, "--dictionary", "absent")[0] == align("hmm", uniform)[0]
    starts = (align("hmm", one, "--dictionary", "present")[0] for one in (uniform, counted))
    assert len(set(starts)) == 2


def test_resume_keeps_its_run_and_says_what_it_cannot_change(align):
    Path("words").write_text("house\tmaison\n")
    first = ["model.stages.ibm1=null", "model.lexicon.spelling=3", "decode.threshold=0.3"]
    whole, _ = align("hmm", *first, "model.stages.hmm.iterations=5")
    align("hmm", *first, "--save", "model")
    again = ["resume=model", "model.stages.hmm.iterations=5"]
    assert align("hmm", *again) == (whole, "")
    result, said = align("hmm", *again, "model.lexicon.smoothing=1", "--dictionary", "words")
    assert result == whole
    assert "smoothing was 5.0, and is now 1.0, which has no effect" in said
    assert "keeps the dictionary" in said
    assert "earlier release" not in said
    align("hmm", "--dictionary", "words", "--save", "model")
    assert not align("hmm", *again, "--dictionary", "words")[1]


@pytest.mark.parametrize(
    "again",
    [("--init-from", "model"), ("resume=model", "subwords.align=pieces", "subwords.source=60")],
)
def test_a_model_of_pieces_goes_on_and_writes_what_is_asked(align, again):
    align("hmm", "subwords.source=60", "subwords.align=pieces", "--save", "model")
    words, pieces = (
        json.loads(align("hmm", *again, f"subwords.write={unit}")[0].splitlines()[0])["source"]
        for unit in ("words", "pieces")
    )
    assert len(pieces) > len(words) == 5


@pytest.mark.parametrize(
    "options",
    [
        "syntactic_hmm model.stages.hmm.iterations=0 model.stages.hmm.start_decay=5",
        "hmm model.stages.ibm1=null model.stages.hmm.iterations=0 model.stages.hmm.start_decay=5",
        "hmm resume=run/checkpoints/iteration-01.ckpt decode.fertility=0",
    ],
)
def test_a_stage_that_is_used_later_draws_no_warning(align, options):
    align("hmm", "output_dir=run", "logger=none")
    *context, option = options.split()
    after, said = align(*context, option)
    assert (after != align(*context)[0], said) == (True, "")
