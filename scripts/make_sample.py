"""Write the synthetic English-French sample from a seeded synchronous grammar.

usage: python scripts/make_sample.py synalign/data/sample

Each rule builds an English and a French phrase at once. Words made from one dictionary entry
share a concept, and the gold links join the words of a concept. The French is simplified: it has
no elision or contraction.
"""

import random
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

PAIRS, GOLD_PAIRS, SEED = 500, 100, 7


def table(text: str) -> list[list[str]]:
    """Read entries of the form english:french:more."""
    return [entry.split(":") for entry in text.split()]


NOUNS = table(
    "house:maison:f cat:chat:m dog:chien:m book:livre:m flower:fleur:f garden:jardin:m "
    "car:voiture:f town:ville:f door:porte:f horse:cheval:m boat:bateau:m key:clé:f "
    "teacher:professeur:m neighbour:voisin:m queen:reine:f river:rivière:f letter:lettre:f "
    "market:marché:m window:fenêtre:f bridge:pont:m potato:pomme_de_terre:f "
    "railway:chemin_de_fer:m bathroom:salle_de_bains:f post_office:poste:f teddy_bear:nounours:m"
)
# The last field says whether the French adjective comes before its noun.
ADJECTIVES = table(
    "blue:bleu:bleue: green:vert:verte: red:rouge:rouge: black:noir:noire: heavy:lourd:lourde: "
    "quiet:calme:calme: foreign:étranger:étrangère: small:petit:petite:before "
    "old:vieux:vieille:before pretty:joli:jolie:before"
)
DETERMINERS = table("the:le:la the:le:la the:le:la a:un:une this:ce:cette my:mon:ma")
VERBS = table(
    "see:voit like:aime find:trouve sell:vend paint:peint follow:suit buy:achète "
    "look_for:cherche wait_for:attend need:a_besoin_de fear:a_peur_de"
)
PREPOSITIONS = table("in:dans with:avec behind:derrière under:sous near:près_de in_front_of:devant")
ADVERBS = [["often", "souvent"], ["always", "toujours"], ["rarely", "rarement"]]
SUBJECTS = [["he", "il"], ["she", "elle"]]
OBJECTS = [["us", "nous"], ["them", "les"], ["me", "me"]]


@dataclass(eq=False)
class Node:
    """A phrase with a head child, or a word. `relation` is to the head of the parent."""

    label: str
    relation: str = "dep"
    children: list["Node"] = field(default_factory=list)
    head: "Node | None" = None
    word: str = ""
    concept: object = None
    sure: bool = True

    def leaves(self) -> list["Node"]:
        """Return the words in order."""
        return [self] if self.word else [leaf for child in self.children for leaf in child.leaves()]

    def head_word(self) -> "Node":
        """Return the word that heads the phrase."""
        return self.head.head_word() if self.head else self

    def arcs(self) -> Iterator[tuple["Node", "Node", str]]:
        """Yield the dependent, the head and the relation of each arc inside the phrase."""
        for child in self.children:
            yield from child.arcs()
            if child is not self.head:
                yield child.head_word(), self.head_word(), child.relation

    def __str__(self) -> str:
        return f"({self.label} {self.word or ' '.join(map(str, self.children))})"


Both = tuple[Node, Node]


def words(tag: str, relation: str, english: str, french: str) -> tuple[list[Node], list[Node]]:
    """Return the words of one dictionary entry, in which `_` joins the parts of a phrase."""
    concept = object()
    first, second = (
        [
            Node(tag, "fixed" if place else relation, word=word, concept=concept)
            for place, word in enumerate(text.split("_"))
        ]
        for text in (english, french)
    )
    return first, second


def phrase(label: str, relation: str, children: list[Node], head: Node) -> Node:
    """Return a phrase."""
    return Node(label, relation, children, head)


def noun_phrase(rng: random.Random, relation: str, depth: int = 0) -> Both:
    """Most French adjectives follow the noun, and a possessor swaps places with it."""
    english, french, gender = rng.choice(NOUNS)
    form = 1 if gender == "m" else 2
    en, fr = words("NOUN", relation, english, french)
    heads = en[0], fr[0]
    for adjective in rng.sample(ADJECTIVES, rng.choice([0, 0, 1, 1, 2])):
        en_adjective, fr_adjective = words("ADJ", "amod", adjective[0], adjective[form])
        en, fr = en_adjective + en, fr_adjective + fr if adjective[3] else fr + fr_adjective
    if depth == 0 and rng.random() < 0.15:
        en_owner, fr_owner = noun_phrase(rng, "nmod", depth + 1)
        en_marker, fr_marker = words("ADP", "case", "'s", "de")
        en = [phrase("NP", "nmod", [en_owner, *en_marker], en_owner), *en]
        article = Node("DET", "det", word=DETERMINERS[0][form])
        fr = [article, *fr, phrase("PP", "nmod", [*fr_marker, fr_owner], fr_owner)]
    else:
        determiner = rng.choice(DETERMINERS)
        en_determiner, fr_determiner = words("DET", "det", determiner[0], determiner[form])
        en, fr = en_determiner + en, fr_determiner + fr
    return phrase("NP", relation, en, heads[0]), phrase("NP", relation, fr, heads[1])


def prepositional_phrase(rng: random.Random) -> Both:
    """A preposition may be several words on either side."""
    en, fr = words("ADP", "case", *rng.choice(PREPOSITIONS))
    en_noun, fr_noun = noun_phrase(rng, "obl", depth=1)
    return phrase("PP", "obl", [*en, en_noun], en_noun), phrase(
        "PP", "obl", [*fr, fr_noun], fr_noun
    )


def verb_phrase(rng: random.Random) -> Both:
    """In French, negation surrounds the verb, adverbs follow it and pronouns precede it."""
    en, fr = words("VERB", "root", *rng.choice(VERBS))
    en_verb, fr_verb, fr_rest = en[0], fr[0], fr[1:]
    fr = [fr_verb]
    if not fr_rest and rng.random() < 0.2:
        en_object, fr_object = words("PRON", "obj", *rng.choice(OBJECTS))
        en, fr = en + en_object, fr_object + fr
    else:
        objects = noun_phrase(rng, "obj")
        en, fr_rest = [*en, objects[0]], [*fr_rest, objects[1]]
    if rng.random() < 0.2:
        en_not, (ne, pas) = words("PART", "advmod", "not", "ne_pas")
        does = Node("AUX", "aux", word="does", concept=en_verb.concept, sure=False)
        en, fr = [does, *en_not, *en], [ne, *fr, pas]
    else:
        en_verb.word += "s"
        if rng.random() < 0.25:
            en_adverb, fr_adverb = words("ADV", "advmod", *rng.choice(ADVERBS))
            en, fr = en_adverb + en, fr + fr_adverb
    return phrase("VP", "root", en, en_verb), phrase("VP", "root", fr + fr_rest, fr_verb)


def sentence(rng: random.Random) -> Both:
    """A closing prepositional phrase may move to the front in French."""
    if rng.random() < 0.2:
        en, fr = words("PRON", "nsubj", *rng.choice(SUBJECTS))
    else:
        en, fr = ([subject] for subject in noun_phrase(rng, "nsubj"))
    en_verb, fr_verb = verb_phrase(rng)
    en, fr = [*en, en_verb], [*fr, fr_verb]
    if rng.random() < 0.4:
        en_place, fr_place = prepositional_phrase(rng)
        comma = Node("PUNCT", "punct", word=",")
        en, fr = [*en, en_place], [fr_place, comma, *fr] if rng.random() < 0.25 else [*fr, fr_place]
    en_stop, fr_stop = words("PUNCT", "punct", ".", ".")
    return phrase("S", "root", en + en_stop, en_verb), phrase("S", "root", fr + fr_stop, fr_verb)


def conllu(tree: Node) -> str:
    """Return a sentence's dependencies."""
    leaves = tree.leaves()
    arcs = {word: (leaves.index(head) + 1, relation) for word, head, relation in tree.arcs()}
    rows = [
        (number, leaf.word, "_", leaf.label, "_", "_", *arcs.get(leaf, (0, "root")), "_", "_")
        for number, leaf in enumerate(leaves, 1)
    ]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def gold(english: Node, french: Node) -> str:
    """Return a pair's links."""
    return " ".join(
        f"{i}{'-' if left.sure else '?'}{j}"
        for i, left in enumerate(english.leaves())
        for j, right in enumerate(french.leaves())
        if left.concept is not None and left.concept is right.concept
    )


def write_sample(folder: Path) -> None:
    """Write the text, both kinds of tree and the gold, and a raw copy of some of the text."""
    rng = random.Random(SEED)
    pairs = [sentence(rng) for _ in range(PAIRS)]
    files = {"dev.gold": [gold(*pair) for pair in pairs[:GOLD_PAIRS]]}
    for language, trees in zip(("en", "fr"), zip(*pairs, strict=True), strict=True):
        files[f"corpus.{language}"] = [
            " ".join(leaf.word for leaf in tree.leaves()) for tree in trees
        ]
        files[f"corpus.{language}.ptb"] = list(map(str, trees))
        files[f"corpus.{language}.conllu"] = list(map(conllu, trees))
    # The tutorial's raw text. Without 's, tokenising it gives back the tokens of the gold.
    plain = [n for n, line in enumerate(files["corpus.en"]) if "'" not in line]
    files["raw.gold"] = [files["dev.gold"][n] for n in plain if n < GOLD_PAIRS]
    for language in ("en", "fr"):
        lines = [files[f"corpus.{language}"][n] for n in plain]
        files[f"raw.{language}"] = [re.sub(" ([.,])", r"\1", line).capitalize() for line in lines]
    for name, lines in files.items():
        (folder / name).write_text("".join(line + "\n" for line in lines), "utf-8", newline="\n")


if __name__ == "__main__":
    write_sample(Path(sys.argv[1]))
