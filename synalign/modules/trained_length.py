"""How many pieces an encoder was trained to read at once. It may declare more positions."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

# A lower limit is left over from some trial, and would leave words no context.
_SHORTEST = 16


def trained_length(name: str, config: Any, tokenizer: Any) -> int:
    """Return the lowest limit that the encoder's files state, given a tokeniser not yet used."""
    # A tokeniser is saved with the limit that it last cut text to, and forgets it at its next call.
    truncation = tokenizer.backend_tokenizer.truncation or {}
    limits = [truncation.get("max_length")]
    # sentence-transformers saves a model without a head, so others need no request to the hub.
    if all(kind.endswith("Model") for kind in config.architectures or ()):
        from transformers.utils import cached_file

        with suppress(OSError, ValueError, TypeError, KeyError):
            file = Path(cached_file(name, "sentence_bert_config.json"))
            limits.append(json.loads(file.read_bytes())["max_seq_length"])
    stated = (one for one in limits if isinstance(one, int) and one >= _SHORTEST)
    return min([int(tokenizer.model_max_length), *stated])
