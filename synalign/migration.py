"""Bringing the content of an earlier release's checkpoint up to today's format."""

import math
from contextlib import suppress
from typing import Any

import torch

from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError
from synalign.models.base import AlignmentModel

# Options that some releases lack, with the values that give what those releases did.
_ADDED: dict[str, dict[str, Any]] = {
    "text": {"function_heads": False},
    "decode": {"fertility": 0.0},
    "lexicon": {"admit": 0.0, "damping": 0.0, "step_tokens": None},
    "stage": {
        "epochs": 0, "agreement": 1.0, "max_steps": None, "walk_weight": 1.0, "jump_weight": 0.0,
        "tag_weight": 0.0, "feedback": 0.0, "island_free": None, "discount": 0.0,
        "hold_null_relations": False,
    },
}  # fmt: skip


def migrate(content: dict[str, Any]) -> None:
    """Change the content in place. Its `training` then tells whether it lacked any options."""
    if content["format_version"] < 2:
        content |= {"encoder": None, "classifier": None, "supervised": torch.zeros(0)}
        # An infinite option, such as a `max_cost`, stood for no limit.
        content |= {key: _finite(content[key]) for key in ("model", "decode")}
    content["training"]["lacked_options"] = _add_options(content)
    # Its vocabulary holds words as that edition cut and folded them.
    content["text"].setdefault("edition", 1 if content["format_version"] < 3 else 2)
    if content["format_version"] < 3:
        _keep_links_of_format_2(content)


def _add_options(content: dict[str, Any]) -> bool:
    groups = [(content[name], _ADDED[name]) for name in ("text", "decode")]
    groups.append((content["model"]["lexicon"], _ADDED["lexicon"]))
    for name, options in content["model"]["stages"].items():
        with suppress(SynalignError):  # A user's model can be described without its code.
            known = AlignmentModel.named(name).Settings.__struct_fields__
            groups.append((options, {k: old for k, old in _ADDED["stage"].items() if k in known}))
    lacked = any(added.keys() - options.keys() for options, added in groups)
    for options, added in groups:
        options |= added | options
    return lacked


def _keep_links_of_format_2(content: dict[str, Any]) -> None:
    """Tags and jumps came only with fertility, and a classifier stood for both directions."""
    decode, has_classifier = content["decode"], bool(content["classifier"])
    stages = content["model"]["stages"]
    if (syntactic := stages.get("syntactic_hmm")) is not None:
        had_fertility = Decoder.parse(decode, "decode").wants_fertility and not has_classifier
        is_heard = stages[content["active"]].get("feedback") != 0
        syntactic["weights_need_fertility"] = not (had_fertility and is_heard)
    if has_classifier and decode["method"] == "posterior" and decode["combine"] != "soft_union":
        power = 0.5 if decode["combine"] == "soft_intersection" else 1
        threshold = decode["threshold"] ** power
        decode |= {"combine": "soft_union", "threshold": threshold, "neighbours": 0.0}


def _finite(options: Any) -> Any:
    if isinstance(options, dict):
        return {name: _finite(value) for name, value in options.items()}
    is_infinite = isinstance(options, float) and math.isinf(options)
    return math.copysign(1e30, options) if is_infinite else options
