"""What the name of a column or a key says. Languages are known from Unicode's CLDR."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# No standard lists these words, as one does the names of languages.
_SIDES = (
    """source src original orig input quelle quelltext ausgangstext origen fuente origem fonte
    origine sorgente originale bron källa kilde lähde źródło oryginał zdroj forrás kaynak sumber
    источник исходный оригинал джерело оригінал المصدر الأصل מקור स्रोत 原文 源文 源语言 원문""",
    """target tgt trg translation translated output ziel zieltext übersetzung cible traduction
    destino traducción tradução destinazione traduzione doel vertaling mål översättning kohde
    käännös cel tłumaczenie cíl překlad cél fordítás hedef çeviri terjemahan перевод переклад
    الهدف الترجمة תרגום अनुवाद 訳文 翻訳 译文 譯文 翻译 目标语言 번역 번역문""",
)
_SIDE_BY_WORD = {word: side for side in (0, 1) for word in _SIDES[side].casefold().split()}
_ANY_TEXT = re.compile(
    r"text[eo]?|sent(ence)?|segment|token|word|term|phrase|string|satz|frase|текст"
)
_NO_TEXT = re.compile(r"id|idx|index|key|lang|language|locale|url|domain|label|score")
_TAG = re.compile(r"([a-z]{2,3})((?:[-_ ](?:[a-z]{4}|[a-z]{2}|\d{3})){0,2})")
_ONLY_WORDS = re.compile(r"[^!?,;。、，！？]{1,48}(?<![.。])")
_MOST_WORDS = 5


class Name(NamedTuple):
    """`side` is 0 for the source and 1 for the target. `is_text` says that it may name a side."""

    side: int | None = None
    language: str | None = None
    is_text: bool = False
    is_metadata: bool = False


def could_be_name(cell: str) -> bool:
    """Tell a few words from a sentence or a number."""
    is_short = _ONLY_WORDS.fullmatch(cell := cell.strip()) and len(cell.split()) <= _MOST_WORDS
    return bool(is_short) and any(map(str.isalpha, cell))


@lru_cache(maxsize=1024)
def read_name(name: str) -> Name:
    """Understand a name, if all its words are known.

    >>> read_name("Zieltext (Französisch)")
    Name(side=1, language='fr', is_text=True, is_metadata=False)
    >>> read_name("srcLang").is_metadata, read_name("French fries").is_text
    (True, False)
    """
    if not could_be_name(name):
        return Name()
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    words = [word for word in re.split(r"[\s\d_.:/()\[\]-]+", spaced.casefold()) if word]
    rest = [w for w in words if w not in _SIDE_BY_WORD and not _ANY_TEXT.fullmatch(w.rstrip("s"))]
    sides = [_SIDE_BY_WORD[word] for word in words if word in _SIDE_BY_WORD]
    if words and _NO_TEXT.fullmatch(words[-1]):
        # It is also the code of Indonesian, and "Source language" may stand over sentences.
        language = "id" if rest == ["id"] else None
        if words[-1] != "language" or len(words) == 1:
            return Name(None, language, language is not None, is_metadata=True)
        rest.pop()
    # A variety may follow in brackets, or after a hyphen.
    language = language_named(" ".join(rest)) or (
        language_named(rest[0]) if rest and re.search(r"\w\s*(\(|\[| - )", name) else None
    )
    return Name(sides[0] if sides else None, language, True) if language or not rest else Name()


@lru_cache(maxsize=1024)
def language_named(name: str) -> str | None:
    """Return the language that a code names, or a name in any language.

    >>> [language_named(name) for name in ("swa", "pt_BR", "Deutsch", "英語", "day")]
    ['sw', 'pt-br', 'de', 'en', None]
    """
    if not (name := name.strip().casefold()):
        return None
    from language_data import names
    from language_data.population_data import LANGUAGE_SPEAKING_POPULATION as SPOKEN

    if tag := _TAG.fullmatch(name):
        from langcodes import Language, tag_is_valid

        variety = re.sub("[_ ]", "-", tag[2])
        if tag_is_valid(tag[1] + variety):
            code = str(Language.get(tag[1]).language)
            # Most words of three letters are the code of some small language.
            if len(code) == 2 or SPOKEN.get(code, 0) > 10**6 or len(variety) > 4:
                return code + variety
    # The table for all languages leaves out the names that two of them use differently.
    for speakers in ("en", "und"):
        named = names.name_to_code("language", name, speakers)
        # The library also takes any word that starts with a name.
        if named and names.normalize_name(name) in names.TRIES[f"{speakers}/name_to_language"]:
            is_spoken = len(primary := named.partition("-")[0]) == 2 or primary in SPOKEN
            return named.lower() if is_spoken or len(name) > 5 else None
    return None
