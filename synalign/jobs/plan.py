"""A job is planned before it runs: a clash is refused, and an option without effect named."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Generic, TypeVar

from synalign.checkpoint import read_content
from synalign.errors import SynalignError
from synalign.jobs import idle, refusals
from synalign.jobs.settings import EvalSettings
from synalign.own_code import import_code
from synalign.settings import MODEL_NAME, Chosen, Idle
from synalign.training.settings import FinetuneSettings, TrainSettings

logger = logging.getLogger(__name__)

S = TypeVar("S", TrainSettings, EvalSettings, FinetuneSettings)


@dataclass
class Plan(Generic[S]):
    """Checked settings, and the user's options that have not yet drawn a warning."""

    settings: S
    pending: Chosen = field(default_factory=dict)

    def review(self, idle_keys: Iterable[Idle]) -> None:
        """Warn of each option whose keys are all idle."""
        self.pending = warn_of_idle(self.pending, idle_keys)


def plan_training(config: dict[str, Any], has_pairs: bool = False) -> Plan[TrainSettings]:
    """Plan a job that trains, on files or on the pairs that a program has."""
    settings = TrainSettings.parse(config, "")
    import_code(settings.code)
    plan = _checked(settings, refusals.in_training(settings, has_pairs))
    if earlier := settings.resume or settings.init_from:
        # The text must be cut and folded as that model's was.
        settings.text.edition = read_content(earlier)["text"]["edition"]
    plan.review(chain(idle.in_any_job(settings), idle.in_training(settings, has_pairs)))
    last = list(settings.model.stage_settings())[-1]
    for words in (one for one, keys in plan.pending.items() if MODEL_NAME in keys):
        recipes = (keys for one, keys in settings.chosen.items() if "experiment=" in one)
        is_of_recipe = any(f"model.stages.{last}.iterations" in keys for keys in recipes)
        if is_of_recipe and words != f"model={last}":
            _warn(words, f"the experiment goes on to train {last}")
    return plan


def plan_applying(config: dict[str, Any]) -> Plan[EvalSettings]:
    """Plan a job that aligns with a checkpoint or an encoder."""
    settings = EvalSettings.parse(config, "")
    plan = _checked(settings, refusals.in_applying(settings))
    plan.review(chain(idle.in_any_job(settings), idle.in_applying(settings)))
    return plan


def plan_finetuning(config: dict[str, Any]) -> Plan[FinetuneSettings]:
    """Plan a job that trains an encoder on gold alone."""
    settings = FinetuneSettings.parse(config, "")
    import_code(settings.code)
    plan = _checked(settings, refusals.in_finetuning(settings))
    plan.review(idle.in_finetuning(settings))
    return plan


def warn_of_idle(chosen: Chosen, idle_keys: Iterable[Idle]) -> Chosen:
    """Warn of each option whose keys are all idle or in idle groups, and return the others."""
    reasons = [(key, reason) for keys, reason in idle_keys for key in keys.split()]

    def reason_for(key: str) -> str | None:
        return next((why for one, why in reasons if f"{key}.".startswith(f"{one}.")), None)

    left = {}
    for words, keys in chosen.items():
        if keys and all(found := list(map(reason_for, keys))):
            _warn(words, str(found[0]))
        else:
            left[words] = keys
    return left


def _checked(settings: S, table: Iterable[refusals.Refusal]) -> Plan[S]:
    for applies, message in table:
        if applies:
            raise SynalignError(message)
    # Going backwards, each option is idle where a later one has set its keys.
    pending, overruled = Chosen(), list[Idle]()
    for words, keys in reversed(settings.chosen.items()):
        pending = warn_of_idle({words: keys}, overruled) | pending
        overruled.append((" ".join(keys), f"{words} overrules it"))
    return Plan(settings, pending)


def _warn(words: str, reason: str) -> None:
    logger.warning("%s has no effect: %s", words, reason)
