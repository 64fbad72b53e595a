"""Importing a user's own models and callbacks."""

import sys
from collections.abc import Sequence
from importlib import import_module, invalidate_caches
from pathlib import Path
from traceback import extract_tb

from synalign.errors import SynalignError, input_error


def import_code(names: str | Sequence[str] | None) -> None:
    """Import Python files, each under the name of its stem, or installed modules."""
    for name in [names] if isinstance(names, str) else names or ():
        path = Path(name).resolve()
        if is_file := path.suffix == ".py":
            if not path.is_file():
                raise input_error(name, None, "no such file or directory")
            # It stays there, so that the ranks which we start find the module too.
            sys.path += [str(path.parent)] * (str(path.parent) not in sys.path)
            invalidate_caches()
        try:
            module = import_module(path.stem if is_file else name)
        except SynalignError:
            raise
        except Exception as error:  # It is the user's code, which may raise anything.
            frames = [one for one in extract_tb(error.__traceback__) if one.filename == str(path)]
            line = frames[-1].lineno if frames else getattr(error, "lineno", None)
            raise input_error(name, line, f"{type(error).__name__}: {error}") from None
        if is_file and Path(module.__file__ or "").resolve() != path:
            raise input_error(name, None, f"another module is named {path.stem}: rename this file")
