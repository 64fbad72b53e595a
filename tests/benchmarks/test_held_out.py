from benchmarks.held_out import UNKNOWN, Example
from synalign.text.links.sets import GoldLinks

GOLD = GoldLinks({(0, 0), (2, 3)}, {(0, 0), (2, 3), (1, 2), (1, 3)})
EXAMPLE = Example((["He", "left", "."], ["Il", "est", "parti", "!"]), list("PVX"), [1, 2, -1], GOLD)


def test_final_marks_go_with_their_links_and_their_place_in_the_tree():
    gold = GoldLinks({(0, 0)}, {(0, 0), (1, 2)})
    expected = Example((["He", "left"], ["Il", "est", "parti"]), list("PV"), [1, -1], gold)
    assert EXAMPLE.without_final_marks() == expected
    assert expected.without_final_marks() == expected


def test_the_vocabulary_is_closed_with_capitals_kept():
    source, _ = EXAMPLE.within([{"he", "left", "."}, set()]).sides
    assert source == [UNKNOWN[0], "left", "."]
