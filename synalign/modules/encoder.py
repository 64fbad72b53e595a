"""A pretrained encoder from transformers, run up to the layer whose vectors align best."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from synalign.data.encoder_input import PieceCutter, Window
from synalign.errors import SynalignError, input_error
from synalign.kernels.backend import has_fast_bfloat16
from synalign.settings import CONFIGURED, Count, PositiveCount, Settings

# Words align best a little above the middle: layer 7 or 8 of 12 in the published studies.
_DEFAULT_DEPTH = 7 / 12
# A window is padded to a multiple of this. So its length, and with it every rounding error,
# depends on no other sentence.
_LENGTH_STEP = 4
_PIECES_AT_ONCE = {"cpu": 2048, "cuda": 32768}
_ROWS_HASHED = 4096


class EncoderSettings(Settings, defaults="train.yaml:encoder"):
    """The `encoder` group. docs/encoders.md describes the keys."""

    name: str | None = CONFIGURED
    layer: PositiveCount | Literal["auto"] | None = CONFIGURED
    precision: Literal["auto", "float32", "bfloat16"] = CONFIGURED
    self_training: Count = CONFIGURED


class SentenceVectors(NamedTuple):
    """A vector for each piece of each of a sentence's `length` words, and that piece's word."""

    vectors: Float[Tensor, "piece feature"]
    words: Int[Tensor, " piece"]
    length: int


class Encoder(nn.Module):
    """Turns sentences into vectors. The layers above `layer` are not even loaded.

    `tuned` holds the weights that differ from the published ones. No remote code is ever run.
    """

    def __init__(
        self, name: str, layer: int | Literal["all"] | None = None, precision: str = "auto"
    ) -> None:
        super().__init__()
        self.name = str(Path(name).resolve()) if os.path.isdir(name) else name
        self.precision = precision
        self.tuned: dict[str, Tensor] = {}
        with _loading(name) as transformers:
            config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        if config.is_encoder_decoder or not getattr(tokenizer, "is_fast", False):
            problem = "expected an encoder such as BERT or XLM-R, with a fast tokeniser"
            raise input_error(name, None, problem)
        if len(tokenizer) <= len(tokenizer.all_special_ids):
            raise input_error(name, None, "the encoder's tokeniser has no vocabulary")
        depth = config.num_hidden_layers
        self.layer: int = (
            depth if layer == "all" else layer or max(1, round(depth * _DEFAULT_DEPTH))
        )
        if self.layer > depth:
            raise SynalignError(f"encoder.layer is {layer}, but {name} has {depth} layers")
        self.features: int = config.hidden_size
        self._padding = tokenizer.pad_token_id or 0
        self.network = self._published_network().requires_grad_(False)
        self.cutter = PieceCutter(tokenizer, min(tokenizer.model_max_length, self._positions()))
        self.fingerprint = self._fingerprint(tokenizer)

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
        distinct = list(dict.fromkeys(map(tuple, sentences)))
        cut = self.cutter.cut(distinct)
        windows = [self.cutter.windows(pieces.ids) for pieces in cut]
        states = iter(self._run([window for own in windows for window in own], all_layers))
        results = {}
        for words, pieces, own in zip(distinct, cut, windows, strict=True):
            members, owners = (torch.from_numpy(one).to(self.device) for one in pieces[1:])
            layers = torch.cat([next(states) for _ in own], 1)[:, members]
            results[words] = [SentenceVectors(layer, owners, len(words)) for layer in layers]
        return [list(layer) for layer in zip(*(results[tuple(s)] for s in sentences), strict=True)]

    def train(self, mode: bool = True) -> Self:
        """Never drop out: the draws would depend on how the pairs are shared among batches."""
        return super().train(False)

    def thaw(self, layers: int) -> list[nn.Parameter]:
        """Go back to single precision for training, and return the top layers' parameters."""
        device, self.network = self.device, self._published_network()
        self.network.load_state_dict(self.tuned, strict=False)
        self.network.to(device).requires_grad_(False)
        stacks = [
            part
            for part in self.network.modules()
            if isinstance(part, nn.ModuleList) and len(part) == self.layer
        ]
        top = [one for stack in stacks for one in stack[-layers:].parameters()]
        if not top:
            raise input_error(self.name, None, "this kind of encoder cannot be fine-tuned")
        return top

    def keep_tuned(self, parameters: Sequence[nn.Parameter]) -> None:
        """Note the values that training has given to some parameters."""
        moved = set(parameters)
        named = self.network.named_parameters()
        self.tuned |= {
            name: one.detach().to("cpu", copy=True) for name, one in named if one in moved
        }

    def load_tuned(self, tuned: dict[str, Tensor]) -> None:
        """Take over the weights from a checkpoint."""
        if unknown := self.network.load_state_dict(tuned, strict=False).unexpected_keys:
            raise ValueError(f"the encoder has no {unknown[0]}")
        self.tuned = tuned

    def _run(self, windows: list[Window], all_layers: bool) -> list[Tensor]:
        by_length = defaultdict(list)
        # Each call has a gradient for every weight, which costs more than any padding.
        step = max(len(window.ids) for window in windows) if self._is_learning else _LENGTH_STEP
        for number, window in enumerate(windows):
            length = -(-len(window.ids) // step) * step
            by_length[min(length, self.cutter.positions)].append(number)
        states: dict[int, Tensor] = {}
        for length, numbers in by_length.items():
            count = max(1, _PIECES_AT_ONCE[self.device.type] // length)
            for part in (numbers[start : start + count] for start in range(0, len(numbers), count)):
                layers = self._states([windows[n].ids for n in part], length, all_layers)
                states |= {n: one[:, windows[n].kept] for n, one in zip(part, layers, strict=True)}
        return [states[number] for number in range(len(windows))]

    def _states(
        self, rows: list[list[int]], length: int, all_layers: bool
    ) -> Float[Tensor, "window layer position feature"]:
        ids = torch.tensor([row + [self._padding] * (length - len(row)) for row in rows])
        mask = torch.arange(length) < torch.tensor([[len(row)] for row in rows])
        halved = self.precision == "bfloat16" or (
            self.precision == "auto" and has_fast_bfloat16(self.device)
        )
        # An optimiser needs single precision, and for anything else the weights can be halved too.
        is_learning = self._is_learning
        if halved and not is_learning and self.network.dtype != torch.bfloat16:
            with torch.inference_mode(False):
                self.network.bfloat16()
        with torch.autocast(self.device.type, torch.bfloat16, enabled=halved and is_learning):
            output = self.network(
                input_ids=ids.to(self.device),
                attention_mask=mask.to(self.device).long(),
                output_hidden_states=all_layers,
            )
        return torch.stack(output.hidden_states[1:] if all_layers else [output[0]], 1)

    def _published_network(self) -> Any:
        with _loading(self.name) as transformers:
            network, report = transformers.AutoModel.from_pretrained(
                self.name,
                num_hidden_layers=self.layer,
                dtype=torch.float32,
                trust_remote_code=False,
                output_loading_info=True,
            )
        # transformers would fill these with random numbers.
        if missing := sorted(key for key in report["missing_keys"] if "pooler" not in key):
            raise input_error(self.name, None, f"the encoder's weights lack {missing[0]}")
        if hasattr(network, "pooler"):
            network.pooler = None
        return network.eval()

    def _positions(self) -> int:
        table = getattr(getattr(self.network, "embeddings", None), "position_embeddings", None)
        # RoBERTa counts its positions from after the number of its padding.
        unused = 0 if (padding := getattr(table, "padding_idx", None)) is None else padding + 1
        return getattr(self.network.config, "max_position_embeddings", 512) - unused

    def _fingerprint(self, tokenizer: Any) -> str:
        vocabulary = tokenizer.get_vocab()
        digest = hashlib.sha256("\0".join(sorted(vocabulary, key=vocabulary.get)).encode())
        for _, weights in sorted(self.network.named_parameters()):
            rows = weights.detach()[:: len(weights) // _ROWS_HASHED + 1]
            digest.update(rows.contiguous().numpy().data)
        return digest.hexdigest()[:16]


@contextmanager
def _loading(name: str) -> Iterator[Any]:
    """Import transformers, keep it quiet, and turn its errors into one line."""
    try:
        import transformers
    except ImportError:
        raise SynalignError(
            "an encoder needs the transformers package: pip install 'synalign[neural]', "
            "or in a clone, pip install '.[neural]'"
        ) from None
    if not os.path.isdir(name) and (name.startswith((".", "~")) or os.path.isabs(name)):
        raise input_error(name, None, "cannot load the encoder: there is no such folder")
    log = transformers.logging
    level, has_bars = log.get_verbosity(), log.is_progress_bar_enabled()
    log.set_verbosity_error()
    if os.path.isdir(name):  # A download keeps its bar.
        log.disable_progress_bar()
    try:
        yield transformers
    except Exception as error:  # The hub, JSON, safetensors and torch each have their own.
        reason = str(error).strip().partition("\n")[0]
        if "trust_remote_code" in str(error):
            reason = "it needs code of its own, which synalign never runs"
        raise input_error(name, None, f"cannot load the encoder: {reason}") from None
    finally:
        log.set_verbosity(level)
        if has_bars:
            log.enable_progress_bar()
