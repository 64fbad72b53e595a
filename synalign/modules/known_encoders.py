"""The settings that suit well-known encoders as they were published."""

from typing import Any, NamedTuple


class KnownEncoder(NamedTuple):
    """How an encoder aligns best with no corpus. `weights` are those of `EvidenceWeights`."""

    layer: int | None = None
    weights: tuple[float, float, float, float] = (23.0, 0.5, -0.5, 0.0)
    threshold: float = 0.52
    neighbours: float = 0.4
    # Whether a link network over it has been seen to lose nothing in int8.
    bears_int8: bool = False


# By what a copy in a folder has too: the class that it was trained as, its pieces and its features.
# benchmarks/plain_encoders.py chooses the settings.
_KNOWN = {
    ("BertForMaskedLM", 119547, 768): KnownEncoder(9, (35.0, 0.6, -2.0, 0.0), 0.52, 0.4),  # mBERT
    ("XLMRobertaForMaskedLM", 250002, 768): KnownEncoder(
        8, (32.0, 0.6, -2.0, 0.0), 0.52, 1.0, True
    ),
}


def known_encoder(config: Any) -> KnownEncoder:
    """Return the settings for a config of transformers, or those for any encoder."""
    kind = (config.architectures or [""])[0], getattr(config, "vocab_size", 0), config.hidden_size
    known = _KNOWN.get(kind, KnownEncoder())
    return known if config.num_hidden_layers == 12 else KnownEncoder()
