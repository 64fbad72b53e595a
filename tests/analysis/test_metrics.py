import pytest
from hypothesis import given
from hypothesis import strategies as st
from nltk.translate import Alignment, alignment_error_rate

from synalign.analysis.metrics import score_links
from synalign.text.links.sets import GoldLinks

LINKS = st.sets(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1)


@given(LINKS, LINKS, LINKS)
def test_aer_equals_nltk(sure, more, links):
    expected = alignment_error_rate(Alignment(sure), Alignment(links), Alignment(sure | more))
    assert score_links([GoldLinks(sure, sure | more)], [links]).aer == pytest.approx(100 * expected)


def test_no_links_score_zero():
    assert score_links([GoldLinks({(0, 0)}, {(0, 0)})], [[]]) == (0, 0, 0, 100)


def test_a_pair_without_gold_does_not_count():
    gold = [GoldLinks(), GoldLinks({(0, 0)}, {(0, 0)})]
    assert score_links(gold, [[(3, 3)], [(0, 0)]]).aer == 0
