"""The default model's AER with each of its pieces switched off."""

from collections.abc import Iterator
from statistics import mean

import synalign
from benchmarks.harness import CorpusFolder, command_line, print_table

MAX_PAIRS = 200_000
VARIANTS = {
    "Default": [],
    "No stems": ["model.lexicon.stems=[]"],
    "No spelling": ["model.lexicon.spelling=0"],
    "No smoothing": ["model.lexicon.smoothing=1e-9"],
    "Uniform start": ["model.lexicon.start=uniform"],
    "Jumps ignore the word": ["model.stages.hmm.jump_words=0"],
    "No agreement": ["model.stages.ibm1.joint=false", "model.stages.hmm.joint=false"],
    "Full agreement in Model 1": ["model.stages.ibm1.agreement=1"],
    "No damping": ["model.lexicon.damping=0"],
    "No fertility": ["decode.fertility=0"],
    "No neighbours, threshold 0.5": ["decode.neighbours=0", "decode.threshold=0.5"],
}


def print_ablation(corpora: list[CorpusFolder]) -> None:
    """Print the table for the corpora of up to MAX_PAIRS pairs."""
    texts = {one: pairs for one in corpora if len(pairs := one.pairs(MAX_PAIRS + 1)) <= MAX_PAIRS}

    def aer(corpus: CorpusFolder, overrides: list[str]) -> float:
        watch = [f"data.gold='{corpus.gold}'", "trainer.progress_bar=false"]
        aligner = synalign.Aligner.train(texts[corpus], overrides=[*watch, *overrides])
        return aligner.history[-1]["dev"]["aer"]

    def rows() -> Iterator[list[object]]:
        for name, overrides in VARIANTS.items():
            errors = [aer(corpus, overrides) for corpus in texts]
            yield [name, *errors, mean(errors)]

    if texts:
        print_table(["Variant", *(corpus.name for corpus in texts), "Mean"], rows())


if __name__ == "__main__":
    print_ablation(command_line(__doc__).parse_args().corpora)
