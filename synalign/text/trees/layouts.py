"""Which column holds what, in the tables of dependency parsers."""

from typing import NamedTuple


class Layout(NamedTuple):
    """Places of columns, from 0. Of several tags or relations, the first that is filled counts."""

    head: int
    relations: tuple[int, ...]
    tags: tuple[int, ...]
    fine_tags: tuple[int, ...]
    number: int = 0
    form: int = 1


_CONLL_U = Layout(6, (7,), (3, 4), (4,))
_CORENLP = Layout(5, (6,), (3,), (3,))
_CONLL_2008 = Layout(8, (9,), (3, 4), (3, 4))
# It has each annotation twice: by hand, and then as predicted.
_CONLL_2009 = Layout(8, (10, 11), (4, 5), (4, 5))
_CONLL_2009_PREDICTED = Layout(9, (11, 10), (4, 5), (4, 5))


def layout_of(row: list[str]) -> Layout:
    """Tell a sentence's layout from its first word, by the width and by where a head stands."""
    if len(row) < 11 and len(row) != 7:
        return _CONLL_U
    fitting = [_CONLL_U]
    if len(row) == 7:
        fitting = [_CONLL_U, _CORENLP]
    elif row[9][:1].isalpha():
        fitting = [_CONLL_U, _CONLL_2008]
    elif len(row) > 11:
        fitting = [_CONLL_2009, _CONLL_2009_PREDICTED, _CONLL_U]
    parsed = (one for one in fitting if row[one.head].strip().isdecimal())
    return next(parsed, fitting[0])


def declared_layout(line: str) -> Layout | None:
    """Read the `global.columns` of CoNLL-U Plus, or a heading row of the same names.

    >>> declared_layout("# global.columns = ID FORM HEAD UPOS")
    Layout(head=2, relations=(), tags=(3,), fine_tags=(), number=0, form=1)
    """
    comment, _, listed = line.rpartition("=")
    if line.startswith("#") and comment.strip("# ") != "global.columns":
        return None
    places = {name: place for place, name in enumerate(listed.upper().split())}
    if not places.keys() >= {"ID", "FORM", "HEAD"}:
        return None
    relations, tags, fine_tags = (
        tuple(places[name] for name in names if name in places)
        for names in (["DEPREL"], ["UPOS", "XPOS", "POS"], ["XPOS"])
    )
    return Layout(places["HEAD"], relations, tags, fine_tags, places["ID"], places["FORM"])
