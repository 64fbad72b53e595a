"""The form under which a model knows a word, whatever its case and its Unicode form."""

import unicodedata
from collections.abc import Callable
from functools import cache

from synalign.text.tokens import EDITION, Edition

_APOSTROPHES = str.maketrans("‘’ʻʼ׳״", "'''''\"")


def fold(
    word: str, edition: Edition = EDITION, lowercase: bool = True, normalize: bool = True
) -> str:
    r"""Apply NFKC and fold the case, which is all that edition 1 did.

    Invisible characters such as soft hyphens are then dropped, İ is the capital of i, and the
    apostrophes in a word are all alike.

    >>> fold("İşçi"), fold("Сім’я"), fold("Sil\u00adbe")
    ('işçi', "сім'я", 'silbe')
    """
    if word.isascii():
        return word.lower() if lowercase else word
    word = unicodedata.normalize("NFKC", word) if normalize else word
    word = word.casefold() if lowercase else word
    if edition == 1:
        return word
    word = word.replace("i\u0307", "i") if lowercase else word
    if normalize and len(word) > 1:
        word = word if word.isprintable() else _ignorable()("", word) or word
        word = unicodedata.normalize("NFKC", word.translate(_APOSTROPHES))
    return word


@cache
def _ignorable() -> Callable[[str, str], str]:
    import regex

    return regex.compile(r"\p{Default_Ignorable_Code_Point}").sub
