"""One model under the eight decoders of DeNero and Klein's Table 2."""

from benchmarks.harness import command_line, print_table, train
from synalign import Aligner
from synalign.analysis.metrics import score_links
from synalign.text.links import read_gold


def main() -> None:
    """Print the table."""
    corpus = command_line(__doc__).parse_args().corpora[0]
    gold = read_gold(corpus.gold).pairs
    pairs = corpus.pairs(len(gold))
    aligner = Aligner.load(train(corpus, "experiment=denero_klein_hmm").checkpoint)

    def aer(combine: str, competitive: bool) -> float:
        aligner.set_decoding(combine=combine, competitive=competitive)
        return score_links(gold, (result.links for result in aligner.align(pairs))).aer

    combiners = ("hard_intersection", "hard_union", "soft_intersection", "soft_union")
    print_table(
        ["Combiner", "AER", "AER, competitive"],
        ([name, aer(name, False), aer(name, True)] for name in combiners),
    )


if __name__ == "__main__":
    main()
