import pytest
import torch

from synalign import SynalignError
from synalign.reorder import Reorderer
from synalign.reorder.methods.orientation_features import FEATURE_SETS, Jump, features, jumps, path
from synalign.reorder.methods.orientation_training import OrientationClassifier
from synalign.reorder.syntax import Syntax
from synalign.text.parses import ParsedSide
from synalign.text.relations import RelationSide, label_parts

# Figures 2 and 3 of Chang et al. (2009), with the glosses for the Chinese words. All is one-based.
GLOSSES = "Beihai already become China to outside open during rising DE one measure star ."
HEADS = [3, 3, 0, 7, 7, 5, 8, 9, 13, 9, 12, 13, 3, 3]
RELATIONS = "nsubj advmod root nsubj prep pobj lccomp loc rcmod cpm nummod clf dobj punct"
ENGLISH = (
    "Beihai has already become a bright star arising from China 's policy of opening up to the "
    "outside world ."
)
SOURCE_OF = {1: 1, 2: 2, 3: 2, 4: 3, 5: 11, 6: 12, 7: 13, 8: 9, 9: 10, 10: 8, 14: 7, 15: 7}
SOURCE_OF |= {16: 5, 18: 6, 20: 14}
LINKS = {(source - 1, target - 1) for target, source in SOURCE_OF.items()}


def conllu(words, heads, relations, tags=None):
    tags = tags or ["X"] * len(words)
    rows = enumerate(zip(words, tags, heads, relations, strict=True), 1)
    return "".join(f"{n}\t{a}\t_\t{b}\t_\t_\t{c}\t{d}\t_\t_\n" for n, (a, b, c, d) in rows)


def syntax(text):
    return Syntax.of(next(ParsedSide([text], "source").sentences()))


TREE = conllu(GLOSSES.split(), HEADS, RELATIONS.split())


def test_the_examples_of_figure_2():
    found = [(*(n + 1 for n in jump), jump.is_reversed) for jump in jumps(LINKS, 14, 20)]
    ordered = [(0, 0, 1), (1, 1, 2), (3, 2, 3), (4, 3, 11), (5, 11, 12), (6, 12, 13), (8, 9, 10)]
    ordered += [(16, 5, 6), (18, 6, 14), (20, 14, 15)]
    backward = [(7, 13, 9), (9, 10, 8), (10, 8, 7), (15, 7, 5)]
    assert found == sorted([(*one, False) for one in ordered] + [(*one, True) for one in backward])


def test_the_features_of_the_papers_example():
    groups = FEATURE_SETS["src+src2+tgt+path"]
    assert features(groups, syntax(TREE), Jump(3, 2, 10), ENGLISH.split()) == [
        *("src-1:already", "src0:become", "src1:china"),
        *("src2-1:de", "src20:one", "src21:measure"),
        *("tgt-1:already", "tgt0:become", "tgt1:a"),
        "path:dobjR-clfR-nummodR",
    ]


def test_a_path_does_not_give_the_class_away():
    assert path(syntax(TREE), 8, 0) == path(syntax(TREE), 0, 8) == "nsubj-dobjR-rcmodR"
    assert path(syntax("(S (NP (D a) (N b)) (V c))"), 2, 0) == "D-NP-VR"


def test_relations_follow_their_words_when_the_text_is_cut_otherwise():
    text = conllu(["10 000", "de", "le", "prix"], [0, 4, 4, 1], ["root", "case", "det", "nmod"])
    side = ParsedSide([text.replace("2\tde", "2-3\tdu" + "\t_" * 8 + "\n2\tde")], "source")
    cut = Syntax.of(side.tree_for(["10 000", "du", "prix"], 1))
    assert [cut.relations[leaf] for leaf in cut.leaves] == ["root", "case", "nmod"]
    assert set(cut.labels) == {"X", "XP"}


@pytest.mark.parametrize(("lifted", "head"), [("acl", 1), ("root", 2)])
def test_a_lifted_word_heads_a_phrase_only_if_nothing_tells_it_from_the_head(lifted, head):
    text = conllu("abcde", [0, 1, 5, 0, 2], ["root", "root", lifted, "root", "obj"])
    described = syntax(text)
    phrase = described.spans.index(range(1, 3))
    assert (described.head_words[phrase], described.relations[phrase]) == (head, "root")


def test_the_released_reader_still_has_relations_in_its_labels():
    [tree] = RelationSide([conllu("ab", [2, 0], ["Det", "root"])]).sentences()
    parts = [("XP", "", "root"), ("X", "", "det"), ("X", "", "root")]
    assert list(map(label_parts, tree.labels)) == parts


@pytest.mark.parametrize("name", FEATURE_SETS)
def test_a_decoder_gets_the_probabilities_of_the_torch_module(name):
    model = Reorderer.train([TREE] * 8, [ENGLISH] * 8, [LINKS] * 8, "orientation", features=name)
    moves, state = list(jumps(LINKS, 14, 20)), model.model.state
    probabilities = model.orientations(TREE, moves, ENGLISH)
    assert [one > 0.5 for one in probabilities] == [move.is_reversed for move in moves]
    module = OrientationClassifier(len(state.features)).requires_grad_(False)
    module.weights[1:, 0], module.bias[0] = torch.tensor(state.weights.array()), state.bias
    active = [
        features(FEATURE_SETS[name], syntax(TREE), one, ENGLISH.lower().split()) for one in moves
    ]
    numbers = torch.tensor([[state.features.index(one) + 1 for one in own] for own in active])
    assert module(numbers).sigmoid().tolist() == pytest.approx(probabilities, abs=1e-5)
    with pytest.raises(SynalignError, match="outside its sentences"):
        model.orientations(TREE, [(0, 0, 15)])
