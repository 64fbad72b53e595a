"""The paths and names of earlier releases, forwarded to where things are now."""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def _into(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


MODULES = {
    "compute": "distributed",
    "compute.backend": "kernels.backend",
    "compute.jit": "kernels.cpu.jit",
    "compute.simd": "kernels.cpu.simd",
    "data.encoder": "data.indexer",
    "cli.apply_job": "jobs.apply",
    "cli.realign_job": "jobs.realign",
    "cli.train_job": "jobs.train",
    "text.link_formats": "text.links.formats",
    "text.tmx": "text.io.memories.pairs",
    "training.observers": "training.hooks",
    "training.encoder_cache": "training.encoder.cache",
    **_into("cli", "jobs", "formats outputs"),
    **_into("compute", "distributed", "devices launch ranks"),
    **_into("models", "modules", "backoff categorical component distances jumps lexicon"),
    **_into("models", "modules", "phrase_table relation_evidence reordering tree_walk"),
    **_into("reorder", "reorder.methods", "linear_ordering local_patterns numbering orientation"),
    **_into("reorder", "reorder.methods", "orientation_features orientation_training pairwise"),
    **_into("reorder", "reorder.methods", "rule_table rules sibling_features sibling_network"),
    **_into("reorder", "reorder.methods", "sibling_targets sibling_training siblings subtree"),
    **_into("text", "text.io", "archives columns encodings escapes lines output tables"),
    **_into("text", "text.links", "records"),
    **_into("text", "text.trees", "bracketed conllu dependencies reshape"),
    **_into("training", "training.em", "iteration stepwise"),
    **_into("training", "training.encoder", "calibration encoding layers"),
    **_into("training", "training.gradient", "objectives supervision"),
}
# Modules that have become packages, and the file in each that has their names.
PACKAGES = {
    "text.links": "sets",
    "text.trees": "tree",
    "training.em": "loop",
    "training.gradient": "loop",
}
# By module. A new name with dots is in another module.
NAMES = {
    "analysis.phrase_table": {"PhraseTable": "PhraseExtractor"},
    "checkpoint": {"saved_options": "_retired.saved_options"},
    "data.batch": {"Trees": "TreeBatch", "plan_batches": "data.batching.plan_batches"},
    "data.indexer": {"Encoder": "Indexer", "EncodedCorpus": "IndexedCorpus"},
    "data.subwords": {"Unit": "Granularity"},
    "decode.posterior": {"Weights": "LinkWeights"},
    "jobs.realign": {"realign": "_retired.realign"},
    "kernels.cpu.chart": {"best_links": "kernels.chart.best_links"},
    "modules.distances": {"Offers": "Support"},
    "modules.evidence": {"Weights": "EvidenceWeights"},
    "modules.gold_loss": {"Gold": "GivenLinks"},
    "modules.jumps": {"Moves": "Transitions"},
    "reorder.methods.linear_ordering": {"PairScores": "Precedences"},
    "reorder.methods.rule_table": {"Items": "LexicalItems"},
    "reorder.model_file": {"Weights": "StoredArray"},
    "reorder.rotations": {"Choices": "ScoredRotations"},
    "structs.phrase_search": {"Found": "NBest"},
    "text.io.columns": {"is_heading": "text.io.headings.is_heading", "Keys": "text.io.keys.Keys"},
    "text.io.memories.pairs": {"is_tmx": "is_memory", "read_tmx": "read_memory"},
    "text.io.tables": {"Rows": "text.io.cells.TableRows"},
    "text.links.sets": {"Unit": "TranslationUnit"},
    "text.parses": {"Trees": "Parses"},
    "text.links.records": {"read_records": "text.links.formats.read_records"},
    "training.callbacks": {
        "iteration_file": "training.hooks.iteration_file",
        **{
            name: f"_retired.{name}Callback"
            for name in ("Hooks", "KeepBest", "Progress", "Report", "SaveIterations")
        },
    },
    "training.encoder.calibration": {"Matrix": "PairMatrix"},
    "training.history": {"Method": "Fitting"},
    "training.hooks": {"Observer": "_retired.Observer", "Report": "LogIterations"},
    "training.loop": {"Plan": "training.epoch_batches.EpochBatches"},
    "training.resume": {name: f"_retired.{name}" for name in ("as_in_its_release", "resume")},
    "training.run": {"Loop": "training.loop.Loop", "Plan": "training.loop.Plan"},
    "training.trainers": {
        "run_em": "training.em.loop.run_em",
        "run_gradient": "training.gradient.loop.run_gradient",
    },
}


def old_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a module in which names have changed."""

    def forward(name: str) -> Any:
        if (own := module.removeprefix("synalign.")) in PACKAGES and not name.startswith("__"):
            return getattr(import_module(f"{module}.{PACKAGES[own]}"), name)
        if (new := NAMES.get(own, {}).get(name)) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        path, _, new = new.rpartition(".")
        return getattr(import_module(f"synalign.{path}" if path else module), new)

    return forward


def old_keywords(**renamed: str) -> Callable[[F], F]:
    """Let a function take some arguments under their old names too."""

    def decorate(function: F) -> F:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **{renamed.get(k, k): v for k, v in keywords.items()})

        return cast(F, call)

    return decorate


class OldPaths(MetaPathFinder, Loader):
    """Imports an old path as the very module that has the new one."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        """Claim the old paths, and no others."""
        package, _dot, old = name.partition(".")
        if package != "synalign" or old not in MODULES:
            return None
        return ModuleSpec(name, self, is_package=old == "compute")

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the old one's place."""
        # The package stays empty: as an alias, it would load its modules a second time.
        if (old := module.__name__.removeprefix("synalign.")) != "compute":
            sys.modules[module.__name__] = import_module(f"synalign.{MODULES[old]}")
