"""The options of `sbitg`, some of whose defaults follow its grammar."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import msgspec

from synalign.models.grammar import GrammarSettings
from synalign.settings import CONFIGURED, NonNegative

# The values of `auto` for the grammar of blocks, and for those of single words.
_BY_GRAMMAR = {
    "beam": (16, 6),
    "max_cost": (16.0, 2.0),
    "guide_weight": (1.15, 1.0),
    "guide_share": (0.0, 1.0),
}


class SBITGSettings(GrammarSettings, defaults="model/sbitg.yaml:stages:sbitg"):
    """The `auto` grammar is that of `blocks`, unless the chart is exact or islands are barred.

    `stop_early` ends the stage as soon as the gain in likelihood falls. `island_free` names the
    sides of which every word must get a link, and leaves training alone. The options from
    `max_block` on are those of the grammar of blocks.
    """

    grammar: Literal["auto", "blocks", "bracketing", "unambiguous"] = CONFIGURED
    stop_early: bool = CONFIGURED
    island_free: Literal["source", "target", "both"] | None = CONFIGURED
    max_block: Annotated[int, msgspec.Meta(ge=1, le=8)] = CONFIGURED
    lexicon_weight: NonNegative = CONFIGURED
    link_bonus: float = CONFIGURED
    block_cost: float = CONFIGURED
    inversion_bonus: float = CONFIGURED
    inversion_decay: NonNegative = CONFIGURED
    role_weight: NonNegative = CONFIGURED
    turn_weight: NonNegative = CONFIGURED
    class_weight: NonNegative = CONFIGURED
    context_weight: NonNegative = CONFIGURED

    @classmethod
    def parse(cls, values: Mapping[str, Any], key: str) -> Self:
        """Leave an `auto` that is no value of its type to `__post_init__`."""
        given = {n: one for n, one in values.items() if n not in _BY_GRAMMAR or one != "auto"}
        return super().parse(given, key)

    def __post_init__(self) -> None:
        if self.grammar == "auto":
            self.grammar = "blocks" if self.beam and not self.island_free else "bracketing"
        for name, values in _BY_GRAMMAR.items():
            if getattr(self, name) == "auto":
                setattr(self, name, values[self.grammar != "blocks"])
