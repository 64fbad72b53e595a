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

_PARTS = "backoff categorical component distances jumps lexicon phrase_table relation_evidence"
MODULES = {
    "compute": "distributed",
    "compute.backend": "kernels.backend",
    "compute.jit": "kernels.cpu.jit",
    "compute.simd": "kernels.cpu.simd",
    "data.encoder": "data.indexer",
    **{f"compute.{name}": f"distributed.{name}" for name in ("devices", "launch", "ranks")},
    **{f"models.{name}": f"modules.{name}" for name in f"{_PARTS} reordering tree_walk".split()},
}
# By module. A new name with dots is in another module.
NAMES = {
    "data.batch": {"Trees": "TreeBatch"},
    "data.indexer": {"Encoder": "Indexer", "EncodedCorpus": "IndexedCorpus"},
    "data.subwords": {"Unit": "Granularity"},
    "kernels.cpu.chart": {"best_links": "kernels.chart.best_links"},
    "modules.distances": {"Offers": "Support"},
    "modules.jumps": {"Moves": "Transitions"},
    "structs.phrase_search": {"Found": "NBest"},
    "text.links": {"Unit": "TranslationUnit"},
    "text.parses": {"Trees": "Parses"},
    "text.records": {"read_records": "text.link_formats.read_records"},
    "training.run": {"Loop": "training.loop.Loop", "Plan": "training.loop.Plan"},
}


def old_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a module in which names have changed."""

    def forward(name: str) -> Any:
        if (new := NAMES[module.removeprefix("synalign.")].get(name)) is None:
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
