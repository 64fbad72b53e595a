"""The formats that `align` writes. Each turns a result and its line number into lines."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from synalign.result import Alignment

FORMATS: dict[str, Callable[["Alignment", int], list[str]]] = {
    "pharaoh": lambda result, _: [str(result)],
    "phrases": lambda result, _: [
        " ".join("-".join(",".join(map(str, side)) for side in unit) for unit in result.phrases)
    ],
    "biparse": lambda result, _: [str(result.biparse or "")],
}
