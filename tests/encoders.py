"""Tiny encoders of each family, built without the network."""

from collections import Counter

import pytest
import torch

from tests.corpora import SAMPLE, sample_pairs

transformers = pytest.importorskip("transformers")
tokenizers = pytest.importorskip("tokenizers")

FAMILIES = ["wordpiece", "sentencepiece", "byte-level"]
POSITIONS = 32
WHOLE_WORDS = 2000  # Room for every word of the sample.


def tokenizer(family, size):
    models, cutters, trainers = tokenizers.models, tokenizers.pre_tokenizers, tokenizers.trainers
    specials = ["<s>", "<pad>", "</s>", "<unk>"]
    options = {"vocab_size": size, "special_tokens": specials, "show_progress": False}
    if family == "wordpiece":
        core, trainer = (
            tokenizers.Tokenizer(models.WordPiece(unk_token="<unk>")),
            trainers.WordPieceTrainer(**options),
        )
        core.normalizer = tokenizers.normalizers.BertNormalizer(lowercase=False)
        core.pre_tokenizer = cutters.BertPreTokenizer()
    elif family == "sentencepiece":
        core, trainer = (
            tokenizers.Tokenizer(models.Unigram()),
            trainers.UnigramTrainer(unk_token="<unk>", **options),
        )
        core.normalizer, core.pre_tokenizer = tokenizers.normalizers.Nmt(), cutters.Metaspace()
    else:
        core = tokenizers.Tokenizer(models.BPE())
        trainer = trainers.BpeTrainer(initial_alphabet=cutters.ByteLevel.alphabet(), **options)
        core.pre_tokenizer = cutters.ByteLevel(add_prefix_space=True)
    text = [side for pair in sample_pairs() for side in pair]
    core.train_from_iterator(text, trainer)
    if family == "wordpiece" and size == WHOLE_WORDS:
        # The trainer breaks ties in another order in each process, which moves every vector.
        words = {piece for line in text for piece in core.encode(line).tokens}
        letters = {piece for piece in core.get_vocab() if len(piece.removeprefix("##")) == 1}
        numbers = {piece: n for n, piece in enumerate(specials + sorted(words | letters))}
        core.model = models.WordPiece(numbers, unk_token="<unk>")
    core.post_processor = tokenizers.processors.TemplateProcessing(
        "<s> $A </s>", special_tokens=[("<s>", 0), ("</s>", 2)]
    )
    names = dict(zip(("bos_token", "pad_token", "eos_token", "unk_token"), specials, strict=True))
    return transformers.PreTrainedTokenizerFast(tokenizer_object=core, **names)


def build(folder, family="wordpiece", knows_french=False, seed=0):
    """Write a random encoder. One that `knows_french` gives translations similar vectors."""
    pieces = tokenizer(family, WHOLE_WORDS if knows_french else 300)
    kind = {"wordpiece": "Bert", "sentencepiece": "XLMRoberta", "byte-level": "Roberta"}[family]
    config = getattr(transformers, f"{kind}Config")(
        vocab_size=len(pieces), hidden_size=48, num_hidden_layers=3, num_attention_heads=2,
        intermediate_size=32, pad_token_id=1,
        max_position_embeddings=POSITIONS + 2 * (kind != "Bert"),
    )  # fmt: skip
    with torch.random.fork_rng([]), torch.no_grad():
        torch.manual_seed(seed)
        network = getattr(transformers, f"{kind}Model")(config)
        table = network.get_input_embeddings().weight
        table *= 5
        for (english, french), _ in reversed(linked_words().most_common()) if knows_french else ():
            first, second = (
                pieces(word, add_special_tokens=False).input_ids for word in (english, french)
            )
            table[second] = table[first[0]].clone()
    network.save_pretrained(folder)
    pieces.save_pretrained(folder)
    return str(folder)


def linked_words():
    lines = (SAMPLE / "dev.gold").read_text().splitlines()
    return Counter(
        tuple(side.split()[int(index)] for side, index in zip(pair, link.split("-"), strict=True))
        for pair, line in zip(sample_pairs(), lines, strict=False)
        for link in line.split()
        if "-" in link
    )
