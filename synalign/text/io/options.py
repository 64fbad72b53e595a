"""How the readers of sentence pairs take their files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, cast

from synalign._moved import F
from synalign.text.io.columns import parse_columns
from synalign.text.tokens import Tokenizer, split_at_spaces


@dataclass(frozen=True)
class ReadOptions:
    """`split` cuts a line into tokens, and with `pieces`, subwords of those will be aligned.

    With `lenient`, a line that cannot be read gives a warning and an empty pair. `has_other_files`
    says that the encoding may be meant for those.
    """

    encoding: str | None = None
    split: Tokenizer = split_at_spaces
    columns: list[str] | None = None
    lenient: bool = False
    pieces: bool = False
    has_other_files: bool = False


def or_one_by_one(*names: str) -> Callable[[F], F]:
    """Let a reader take these fields in place of its last argument, as earlier releases did."""

    def decorate(reader: F) -> F:
        @wraps(reader)
        def call(*arguments: Any, **keywords: Any) -> Any:
            files = reader.__code__.co_argcount - 1
            if any(isinstance(one, ReadOptions) for one in (*arguments, *keywords.values())):
                return reader(*arguments, **keywords)
            given = dict(zip(names, arguments[files:], strict=False))
            given |= {name: keywords.pop(name) for name in names if name in keywords}
            given["columns"] = parse_columns(given.get("columns"))
            return reader(*arguments[:files], **keywords, options=ReadOptions(**given))

        return cast(F, call)

    return decorate
