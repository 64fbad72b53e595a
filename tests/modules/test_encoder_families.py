"""Encoders that are not built like BERT."""

import json
import pickle
import shutil
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.modules.encoder import Encoder
from synalign.modules.neighbours import Neighbours
from tests.encoders import FAMILIES, build, tokenizer, transformers

WORDS = ["He", "sees", "the", "yellow", "house", "near", "a", "river"]


def of_family(folder, kind, **options):
    pieces = tokenizer("sentencepiece", 300)
    config = getattr(transformers, f"{kind}Config")(
        vocab_size=len(pieces), hidden_size=32, num_hidden_layers=4, num_attention_heads=2,
        intermediate_size=32, pad_token_id=1, bos_token_id=0, eos_token_id=2,
        max_position_embeddings=64, **options,
    )  # fmt: skip
    getattr(transformers, f"{kind}Model")(config).save_pretrained(folder)
    pieces.save_pretrained(folder)
    return str(folder)


@pytest.mark.parametrize("kind", ["ModernBert", "XLMRobertaXL", "DebertaV2", "Bert"])
def test_a_layer_is_judged_by_the_vectors_that_it_would_give(tmp_path, caplog, kind):
    folder = of_family(tmp_path, kind)
    judged = Encoder(folder, "all", "float32").by_layer([WORDS])
    for layer, [own] in enumerate(judged, 1):
        assert_close(own.vectors, Encoder(folder, layer, "float32")([WORDS])[0].vectors)
    assert "causal" not in caplog.text


def test_rotary_frequencies_keep_their_precision(tmp_path):
    encoder = Encoder(of_family(tmp_path, "ModernBert"), precision="bfloat16")
    assert encoder([WORDS])[0].vectors.dtype == torch.bfloat16
    frequencies = [one for name, one in encoder.network.named_buffers() if "inv_freq" in name]
    assert {one.dtype for one in frequencies} == {torch.float32}


@pytest.mark.parametrize(("kind", "options"), [("Llama", {}), ("Bert", {"is_decoder": True})])
def test_a_causal_model_draws_a_warning(tmp_path, caplog, kind, options):
    Encoder(of_family(tmp_path, kind, **options))
    assert caplog.text.count("is a causal model") == 1


def test_an_encoder_that_needs_a_language_gets_one_message(tmp_path):
    with pytest.raises(SynalignError, match=r"cannot load the encoder: .*language"):
        Encoder(of_family(tmp_path / "unset", "Xmod"))
    assert Encoder(of_family(tmp_path / "set", "Xmod", default_language="en_XX"))([WORDS])


@pytest.mark.parametrize("family", FAMILIES)
def test_no_kernel_is_fetched_from_the_hub(tmp_path, monkeypatch, family):
    real, asked = transformers.AutoModel.from_pretrained, []

    def load(*arguments, **options):
        asked.append(options.get("use_kernels"))
        return real(*arguments, **options)

    monkeypatch.setattr(transformers.AutoModel, "from_pretrained", load)
    encoder = Encoder(build(tmp_path, family))
    encoder.thaw(1)
    assert asked == [False, False]
    assert not encoder.network.use_kernels


def test_a_tokeniser_that_cuts_otherwise_is_another_encoder(tmp_path):
    folder = build(tmp_path / "encoder", "sentencepiece")
    Aligner.pretrained(folder).save(tmp_path / "model")
    file = Path(folder, "tokenizer.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"normalizer": {"type": "NFKC"}}))
    with pytest.raises(SynalignError, match="cuts text into other pieces"):
        Aligner.load(tmp_path / "model")


@pytest.mark.parametrize("family", FAMILIES)
def test_rows_from_the_file_equal_those_in_memory(tmp_path, monkeypatch, family):
    folder = build(tmp_path, family)
    light, whole = (Encoder(folder, precision="bfloat16") for _ in range(2))
    [found] = light([WORDS])
    monkeypatch.setattr("synalign.modules.table_on_disk._WEIGHTS_FILE", "none")
    assert found.vectors.equal(whole([WORDS])[0].vectors)
    assert not list(light.network.get_input_embeddings().parameters())
    assert list(whole.network.get_input_embeddings().parameters())


def test_a_loaded_encoder_and_its_copies_outlast_its_folder(tmp_path):
    encoder = Encoder(build(tmp_path / "encoder"), precision="bfloat16")
    [expected] = encoder([WORDS])
    shutil.rmtree(tmp_path / "encoder")
    for one in (encoder, pickle.loads(pickle.dumps(encoder))):
        assert one([WORDS])[0].vectors.equal(expected.vectors)


def test_a_gpus_products_equal_the_convolution():
    layer, cells = Neighbours(5), torch.randn(3, 4, 7, 5, requires_grad=True)
    found, expected = (
        (one, *torch.autograd.grad(one.square().sum(), [cells, *layer.parameters()]))
        for one in (layer.by_products(cells), layer(cells))
    )
    assert_close(found, expected, atol=1e-4, rtol=1e-4)
