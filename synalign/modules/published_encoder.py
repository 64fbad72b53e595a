"""An encoder as transformers loads it. No remote code is ever run."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch
from jaxtyping import Bool
from torch import Tensor

from synalign.errors import SynalignError, first_line_of, input_error
from synalign.modules.table_on_disk import table_on_disk

logger = logging.getLogger(__name__)

# In these, every layer attends to every piece.
_LIKE_BERT = ("bert", "roberta", "xlm-roberta")


def published_network(name: str, layers: int) -> Any:
    """Load the first layers of an encoder, in single precision."""
    with loading(name) as transformers:
        network, report = transformers.AutoModel.from_pretrained(
            name,
            num_hidden_layers=layers,
            dtype=torch.float32,
            trust_remote_code=False,
            use_kernels=False,  # Those are code from the hub.
            output_loading_info=True,
        )
    # transformers would fill these with random numbers.
    if missing := sorted(key for key in report["missing_keys"] if "pooler" not in key):
        raise input_error(name, None, f"the encoder's weights lack {missing[0]}")
    if hasattr(network, "pooler"):
        network.pooler = None
    return network.eval()


@torch.no_grad()
def try_out(name: str, network: Any, ids: list[int]) -> str | None:
    """Run a network on some pieces, and return the name of any norm that follows its last layer.

    A network that needs more than pieces is refused, and one that reads only leftward draws a
    warning.
    """
    outputs: dict[str, Any] = {}
    hooks = [
        part.register_forward_hook(lambda _, __, output, key=key: outputs.update({key: output}))
        for key, part in network.named_modules()
        if "Norm" in type(part).__name__ and not any(map(str.isdigit, key.split(".")))
    ]
    with loading(name):
        states = network(input_ids=torch.tensor([ids, [*ids[:-1], ids[0]]]))[0]
    for hook in hooks:
        hook.remove()
    if states[0, :-1].allclose(states[1, :-1], 0, 1e-7):
        _warn_of_causal_model(name)
    return next((key for key, one in outputs.items() if one.equal(states)), None)


@cache
def _warn_of_causal_model(name: str) -> None:
    logger.warning(
        "%s is a causal model, whose vector for a word knows nothing of the words after it; an "
        "encoder such as XLM-R aligns better", name,
    )  # fmt: skip


def round_to_bfloat16(network: Any) -> None:
    """Round the weights, but not rotary frequencies, whose error would grow with the position."""
    for weights in network.state_dict(keep_vars=True).values():
        if weights.is_floating_point():
            weights.data = weights.data.bfloat16()


def leave_table_on_disk(name: str, network: Any, dtype: torch.dtype) -> None:
    """Read the rows of pieces as they are needed, if the network asks its table for no more."""
    is_plain = network.config.model_type in _LIKE_BERT
    if is_plain and (table := table_on_disk(name, network.get_input_embeddings())):
        table.dtype = dtype
        network.set_input_embeddings(table)
        for weights in network.parameters():  # Any one of them keeps the whole file mapped.
            weights.data = weights.data.clone()


def attention_mask(network: Any, real: Bool[Tensor, "window piece"]) -> Tensor:
    """Return the mask in its final form, where that is known.

    Given any other, transformers looks whether it hides anything, and the host waits for the GPU.
    """
    config = network.config
    if config.model_type not in _LIKE_BERT or getattr(config, "is_decoder", False):
        return real.long()
    scores = torch.zeros(real.shape, dtype=network.dtype).masked_fill_(~real, -torch.inf)
    return scores[:, None, None]


@contextmanager
def loading(name: str) -> Iterator[Any]:
    """Import transformers, keep it quiet, and turn its errors into one line."""
    try:
        import transformers
        from huggingface_hub import utils as hub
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
    hub_has_bars = not hub.are_progress_bars_disabled()
    log.disable_progress_bar()
    if hub_has_bars:  # Only a download keeps its bar.
        hub.enable_progress_bars()
    try:
        yield transformers
    except Exception as error:  # The hub, JSON, safetensors and torch each have their own.
        reason = first_line_of(error)
        if "trust_remote_code" in str(error):
            reason = "it needs code of its own, which synalign never runs"
        elif "offline" in str(error).lower() or "couldn't connect" in str(error):
            reason = (
                "it has not been downloaded, and the Hugging Face hub cannot be reached. Connect "
                "once, or copy it to a folder"
            )
        raise input_error(name, None, f"cannot load the encoder: {reason}") from None
    finally:
        log.set_verbosity(level)
        if has_bars:
            log.enable_progress_bar()
