"""Write dependency parses in CoNLL-U with spaCy, keeping your own tokens and lines.

usage: python examples/parse_with_spacy.py en_core_web_sm < corpus.en > corpus.en.conllu

It needs spaCy and a trained pipeline for the language.
"""

import re
import sys
from collections.abc import Iterable, Iterator

import spacy
from spacy.language import Language
from spacy.tokens import Doc


def parse(nlp: Language, lines: Iterable[str]) -> Iterator[str]:
    """Yield a CoNLL-U block for each line that has tokens."""
    # Tokens end at spaces and tabs only, as in synalign. A Doc skips spaCy's own tokeniser.
    sentences = filter(None, (re.findall(r"[^ \t\r\n]+", line) for line in lines))
    documents = (
        Doc(nlp.vocab, words, sent_starts=[True] + [False] * (len(words) - 1))
        for words in sentences
    )
    for document in nlp.pipe(documents):
        rows = (
            (
                word.i + 1,
                word.text,
                "_",
                word.pos_ or "_",
                "_",
                "_",
                0 if word.head == word else word.head.i + 1,
                word.dep_ or "_",
                "_",
                "_",
            )
            for word in document
        )
        yield "".join("\t".join(map(str, row)) + "\n" for row in rows)


if __name__ == "__main__":
    sys.stdin.reconfigure(encoding="utf-8-sig", newline="\n")
    sys.stdout.reconfigure(encoding="utf-8")
    for block in parse(spacy.load(sys.argv[1]), sys.stdin):
        print(block)
