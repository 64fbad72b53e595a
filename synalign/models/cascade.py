"""The stages of one aligner, around the lexicon that they hand on."""

from collections.abc import Mapping
from typing import Any, cast

import msgspec
from torch import Tensor, nn

from synalign.data.corpus import Corpus
from synalign.data.indexer import Indexer, TextSettings
from synalign.errors import SynalignError
from synalign.models.base import AlignmentModel, StageSettings
from synalign.modules.component import SmallTable, renormalize
from synalign.modules.lexicon import Lexicon, LexiconSettings
from synalign.settings import Settings


class ModelSettings(Settings):
    """The `model` group of the config. Stages run in the order in which they are written.

    A stage set to None is left out.
    """

    stages: dict[str, dict[str, Any] | None]
    lexicon: LexiconSettings = msgspec.field(default_factory=LexiconSettings)

    def stage_settings(self) -> dict[str, StageSettings]:
        """Check each stage's options against its model."""
        if all(options is None for options in self.stages.values()):
            raise SynalignError("bad setting model.stages: there must be at least one stage")
        return {
            name: AlignmentModel.named(name).Settings.parse(options, f"model.stages.{name}")
            for name, options in self.stages.items()
            if options is not None
        }

    def fit_indexer(self, corpus: Corpus, text: TextSettings) -> Indexer:
        """Check that a corpus has what all stages need, and learn its vocabularies."""
        for name in self.stage_settings():
            AlignmentModel.named(name).check_input(corpus)
        return Indexer.fit(corpus, text, self.needs_trees())

    def needs_trees(self) -> bool:
        """Tell whether any stage reads trees."""
        return any(AlignmentModel.named(name).needs != "text" for name in self.stage_settings())

    def plain(self) -> dict[str, Any]:
        """Spell out every option, so that a later change of a default leaves saved models alone."""
        stages = {name: settings.plain() for name, settings in self.stage_settings().items()}
        return {**super().plain(), "stages": stages}


class Cascade(nn.Module):
    """Holds a model for each stage. The one named `active` does the aligning."""

    def __init__(self, settings: ModelSettings, indexer: Indexer) -> None:
        super().__init__()
        self.settings = settings
        self.lexicon = Lexicon(indexer.words, settings.lexicon)
        self.stages = nn.ModuleDict()
        previous = None
        for name, options in settings.stage_settings().items():
            previous = AlignmentModel.named(name)(options, indexer, self.lexicon, previous)
            self.stages[name] = previous
            self.active = name

    @property
    def model(self) -> AlignmentModel:
        """The active stage's model."""
        return self[self.active]

    def __getitem__(self, name: str) -> AlignmentModel:
        return cast(AlignmentModel, self.stages[name])

    def tensors(self) -> dict[str, Tensor]:
        """Return the state, with the shared lexicon in it once."""
        renormalize(self)
        state = dict(self.named_buffers()) | dict(self.named_parameters())
        return {name: tensor.detach() for name, tensor in state.items()}

    def inherit(self, earlier: "Cascade", step: float) -> None:
        """Start each small table from its like in an earlier model, if sizes match."""
        theirs = dict(earlier.stages.named_modules())
        for name, module in self.stages.named_modules():
            if isinstance(module, SmallTable) and name in theirs:
                state = theirs[name].state_dict()
                if _shapes(state) == _shapes(module.state_dict()):
                    module.load_state_dict(state)
                    module.step.fill_(step)

    def restore(self, tensors: Mapping[str, Tensor]) -> None:
        """Take over a saved state. Unlike `load_state_dict`, this lets tables change length."""
        own = self.tensors()
        if own.keys() != tensors.keys():
            raise ValueError(f"tensors missing or unknown: {sorted(own.keys() ^ tensors.keys())}")
        for name, tensor in tensors.items():
            if tensor.ndim != own[name].ndim:
                raise ValueError(f"{name} has the wrong shape")
            path, _, attribute = name.rpartition(".")
            module, value = self.get_submodule(path), tensor.to(own[name], copy=True)
            if isinstance(old := getattr(module, attribute), nn.Parameter):
                value = nn.Parameter(value, old.requires_grad)
            setattr(module, attribute, value)


def _shapes(state: Mapping[str, Tensor]) -> dict[str, tuple[int, ...]]:
    return {name: tuple(tensor.shape) for name, tensor in state.items()}
