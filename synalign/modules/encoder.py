"""A pretrained encoder from transformers, run up to the layer whose vectors align best."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor, nn

from synalign.data.encoder_input import PieceCutter, Pieces, Window
from synalign.data.transfers import upload
from synalign.distributed.host import ForkSafeLock
from synalign.errors import SynalignError, input_error
from synalign.kernels.backend import has_fast_bfloat16
from synalign.modules.int8 import has_fast_int8, quantize
from synalign.modules.known_encoders import known_encoder
from synalign.modules.low_rank import FACTORS, add_updates, load_updates
from synalign.modules.published_encoder import (
    attention_mask,
    leave_table_on_disk,
    loading,
    published_network,
    round_to_bfloat16,
    try_out,
)
from synalign.modules.trained_length import trained_length
from synalign.settings import CONFIGURED, Count, PositiveCount, Settings

# Words align best a little above the middle: layer 7 or 8 of 12 in the published studies.
_DEFAULT_DEPTH = 7 / 12
# A window is padded to a multiple of the first number. So its length, and with it every rounding
# error, depends on no other sentence. The second is the number of pieces that are encoded at once.
_SIZES_ON_A_CPU, _SIZES_ON_A_GPU = (4, 2048), (16, 32768)
# Shows int8 the range of each feature.
_PROBE = """In 1987 , the old bridge over the river was closed ( for repairs ) . Warum ist das so ?
Мы не знаем , где он живёт . Huoneessa oli kolme ikkunaa . 昨日は雨が降ったので、家で本を読んだ。
这个问题很难回答。 ذهب الولد إلى المدرسة . वह कल बाज़ार गया था । Cliquez sur « Enregistrer » !"""
# Versions of a tokeniser differ in how they normalise such text.
_ODD_CHARACTERS = "  \uff21\uff11\uff0c \ufb01n\xa0e\u0301\u2026\t\u200bİß \xbd\u3000\uff76 "
_rounding_lock = ForkSafeLock()


class EncoderSettings(Settings, defaults="train.yaml:encoder"):
    """The `encoder` group. docs/encoders.md describes the keys."""

    name: str | None = CONFIGURED
    layer: PositiveCount | Literal["auto"] | None = CONFIGURED
    precision: Literal["auto", "float32", "bfloat16", "int8"] = CONFIGURED
    self_training: Count = CONFIGURED
    base: str | None = CONFIGURED


class SentenceVectors(NamedTuple):
    """A vector for each piece of each of a sentence's `length` words, and that piece's word.

    The words stay on the host.
    """

    vectors: Float[Tensor, "piece *layer feature"]
    words: Int[Tensor, " piece"]
    length: int


class Encoder(nn.Module):
    """Turns sentences into vectors. The layers above `layer` are not even loaded.

    `tuned` has what training has changed in the published weights. No remote code is ever run.
    """

    # Whether `auto` may take int8.
    bears_int8 = False

    def __init__(
        self, name: str, layer: int | Literal["all"] | None = None, precision: str = "auto"
    ) -> None:
        super().__init__()
        self.name = str(Path(name).resolve()) if os.path.isdir(name) else name
        self.precision = precision
        # The precision that the weights have been rounded to, and for what kind of device.
        self._rounding: tuple[str, str] | None = None
        self._tuned: dict[str, Tensor] = {}
        with loading(name) as transformers:
            config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        if config.is_encoder_decoder or not getattr(tokenizer, "is_fast", False):
            problem = "expected an encoder such as BERT or XLM-R, with a fast tokeniser"
            raise input_error(name, None, problem)
        if len(tokenizer) <= len(tokenizer.all_special_ids):
            raise input_error(name, None, "the encoder's tokeniser has no vocabulary")
        depth = config.num_hidden_layers
        self.known = known_encoder(config)
        usual = self.known.layer or max(1, round(depth * _DEFAULT_DEPTH))
        self.layer: int = depth if layer == "all" else layer or usual
        if self.layer > depth:
            raise SynalignError(f"encoder.layer is {layer}, but {name} has {depth} layers")
        self.features: int = config.hidden_size
        self._padding = tokenizer.pad_token_id or 0
        self.network = published_network(self.name, self.layer).requires_grad_(False)
        positions = min(trained_length(name, config, tokenizer), self._positions())
        self.cutter = PieceCutter(tokenizer, positions)
        probe = tokenizer(
            _PROBE + _ODD_CHARACTERS, add_special_tokens=False, verbose=False
        ).input_ids
        self._final_norm = try_out(self.name, self.network, list(dict.fromkeys(probe))[:3])
        self.fingerprint = self._fingerprint(_at_the_ends, ascii(probe))

    @property
    def device(self) -> torch.device:
        """Where the encoder is."""
        return next(self.network.parameters()).device

    @property
    def _is_learning(self) -> bool:
        return any(parameter.requires_grad for parameter in self.network.parameters())

    def forward(self, sentences: Sequence[Sequence[str]]) -> list[SentenceVectors]:
        """Encode sentences of at least one word. One that comes twice is encoded once."""
        return self.by_layer(sentences, all_layers=False)[0]

    def by_layer(
        self, sentences: Sequence[Sequence[str]], all_layers: bool = True
    ) -> list[list[SentenceVectors]]:
        """Return the vectors of each layer from the first, or those of the last alone."""
        encoded = self.with_layers(sentences, all_layers)[0]
        return [
            [one._replace(vectors=one.vectors[:, layer]) for one in encoded]
            for layer in (range(1, self.layer + 1) if all_layers else [0])
        ]

    def with_layers(
        self, sentences: Sequence[Sequence[str]], all_layers: bool = True
    ) -> tuple[list[SentenceVectors], list[Pieces]]:
        """Return vectors with an axis of layers, from the embeddings up, and their pieces."""
        distinct = list(dict.fromkeys(map(tuple, sentences)))
        cut = self.cutter.cut(distinct)
        windows = [self.cutter.windows(pieces.ids) for pieces in cut]
        states, kept = self._run([window for own in windows for window in own], all_layers)
        rows = iter(kept)
        members = [
            np.concatenate([next(rows) for _ in own])[pieces.pieces]
            for pieces, own in zip(cut, windows, strict=True)
        ]
        vectors = states[upload(np.concatenate(members), self.device)]
        found = {
            words: (SentenceVectors(own, torch.from_numpy(pieces.words), len(words)), pieces)
            for words, pieces, own in zip(
                distinct, cut, vectors.split(list(map(len, members))), strict=True
            )
        }
        encoded, pieces = zip(*(found[tuple(one)] for one in sentences), strict=True)
        return list(encoded), list(pieces)

    def train(self, mode: bool = True) -> Self:
        """Never drop out: the draws would depend on how the pairs are shared among batches."""
        return super().train(False)

    @property
    def tuned(self) -> dict[str, Tensor]:
        """The low-rank updates, on the CPU. An earlier release's checkpoint has whole tensors."""
        named = self.network.named_parameters()
        learning = {name: one for name, one in named if name.endswith(FACTORS)}
        return self._tuned | {k: one.detach().to("cpu", copy=True) for k, one in learning.items()}

    def thaw(self, layers: int) -> list[nn.Parameter]:
        """Give the top layers updates that can learn, in single precision, and return those."""
        self._reload(layers)
        top = [one for name, one in self.network.named_parameters() if name.endswith(FACTORS)]
        if not top:
            raise input_error(self.name, None, "this kind of encoder cannot be fine-tuned")
        return top

    def keep_tuned(self, parameters: Sequence[nn.Parameter]) -> None:
        """After training what `thaw` gave, merge the updates, so that they cost no time."""
        if parameters:
            self._reload(0)

    def has_fingerprint(self, fingerprint: str) -> bool:
        """Tell whether this is a checkpoint's encoder, before its tuned weights are loaded."""
        return fingerprint == self.fingerprint or fingerprint == self._fingerprint(_spread_out)

    def load_tuned(self, tuned: dict[str, Tensor]) -> None:
        """Take over the weights from a checkpoint."""
        load_updates(self.network, tuned)
        self._tuned = tuned

    def _reload(self, learning_layers: int) -> None:
        device, tuned, self.network = self.device, self.tuned, None
        self.network, self._rounding = published_network(self.name, self.layer), None
        stacks = [
            part
            for part in self.network.modules()
            if isinstance(part, nn.ModuleList) and len(part) == self.layer and learning_layers
        ]
        add_updates(self.network, [stack[-learning_layers:] for stack in stacks])
        self.load_tuned(tuned)
        self.network.to(device).requires_grad_(False)

    def _run(
        self, windows: list[Window], all_layers: bool
    ) -> tuple[Float[Tensor, "row layer feature"], list[Int[ndarray, " piece"]]]:
        """Return the states of all windows end to end, and the rows that each window keeps."""
        self._round_weights()
        by_length = defaultdict(list)
        step, pieces = _SIZES_ON_A_CPU if self.device.type == "cpu" else _SIZES_ON_A_GPU
        # A step of training has few sentences, and a call for each length costs more than padding.
        step = max(len(window.ids) for window in windows) if self._is_learning else step
        for number, window in enumerate(windows):
            length = -(-len(window.ids) // step) * step
            by_length[min(length, self.cutter.positions)].append(number)
        states, kept, row = [], {}, 0
        for length, numbers in by_length.items():
            count = max(1, pieces // length)
            for part in (numbers[start : start + count] for start in range(0, len(numbers), count)):
                states.append(self._states([windows[n].ids for n in part], length, all_layers))
            for number in numbers:
                kept[number] = np.arange(row, row + length)[windows[number].kept]
                row += length
        return torch.cat(states), [kept[number] for number in range(len(windows))]

    def _working_precision(self) -> str:
        if self.precision != "auto":
            return self.precision
        if has_fast_bfloat16(self.device):
            return "bfloat16"
        return "int8" if self.bears_int8 and has_fast_int8(self.device) else "float32"

    def _round_weights(self) -> None:
        """Do that at the first use, when the device is known, and never for an optimiser."""
        with _rounding_lock, torch.inference_mode(False):
            wanted = "float32" if self._is_learning else self._working_precision()
            rounding = None if wanted == "float32" else (wanted, self.device.type)
            if rounding == self._rounding:
                return
            if self._rounding:  # The encoder has moved to another device.
                self._reload(0)
            if wanted == "int8" and not has_fast_int8(self.device):
                raise SynalignError("encoder.precision=int8 needs a CPU with AVX2")
            if rounding and self.device.type == "cpu":
                dtype = torch.bfloat16 if wanted == "bfloat16" else torch.float32
                leave_table_on_disk(self.name, self.network, dtype)
            if wanted == "bfloat16":
                round_to_bfloat16(self.network)
            elif wanted == "int8":
                ids = self.cutter.windows(self.cutter.cut([_PROBE.split()])[0].ids)[0].ids
                quantize(self.network, lambda: self.network(input_ids=torch.tensor([ids])))
            self._rounding = rounding

    def _states(
        self, rows: list[list[int]], length: int, all_layers: bool
    ) -> Float[Tensor, "row layer feature"]:
        ids = torch.tensor([row + [self._padding] * (length - len(row)) for row in rows])
        mask = torch.arange(length) < torch.tensor([[len(row)] for row in rows])
        halved = self._is_learning and self._working_precision() == "bfloat16"
        with torch.autocast(self.device.type, torch.bfloat16) if halved else nullcontext():
            output = self.network(
                input_ids=upload(ids, self.device),
                attention_mask=upload(attention_mask(self.network, mask), self.device),
                output_hidden_states=all_layers,
            )
        # Each layer is as it would be if it were the last.
        below = list(output.hidden_states[:-1]) if all_layers else []
        if self._final_norm:
            below = list(map(self.network.get_submodule(self._final_norm), below))
        return torch.stack([*below, output[0]], 2).flatten(0, 1)

    def _positions(self) -> int:
        table = getattr(getattr(self.network, "embeddings", None), "position_embeddings", None)
        # RoBERTa counts its positions from after the number of its padding.
        unused = 0 if (padding := getattr(table, "padding_idx", None)) is None else padding + 1
        return getattr(self.network.config, "max_position_embeddings", 512) - unused

    def _fingerprint(self, some_rows: Callable[[Tensor], Tensor], probe: str = "") -> str:
        vocabulary = self.cutter.tokenizer.get_vocab()
        digest = hashlib.sha256("\0".join(sorted(vocabulary, key=vocabulary.get)).encode())
        digest.update(probe.encode())
        for _, weights in sorted(self.network.named_parameters()):
            digest.update(some_rows(weights.detach()).contiguous().numpy().data)
        return digest.hexdigest()[:16]


def _at_the_ends(weights: Tensor) -> Tensor:
    """The weights are mapped from their file, and rows that are never read take no memory."""
    return torch.cat([weights[:256], weights[-256:]])


def _spread_out(weights: Tensor) -> Tensor:
    """These rows make the fingerprint in checkpoints of format 2."""
    return weights[:: len(weights) // 4096 + 1]
