"""One model under the eight decoders of DeNero and Klein's Table 2."""

import argparse
from itertools import islice

from benchmarks.harness import CorpusFolder, print_table, train
from synalign import Aligner
from synalign.analysis.metrics import score_links
from synalign.text.bitext import read_two_files
from synalign.text.links import read_gold


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=CorpusFolder.at, metavar="FOLDER")
    corpus = parser.parse_args().corpus
    gold = read_gold(corpus.gold).pairs
    pairs = [pair[:2] for pair in islice(read_two_files(*corpus.sides), len(gold))]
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
