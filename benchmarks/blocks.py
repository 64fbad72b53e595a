"""The ITG of blocks beside the default HMM, what each of its parts adds, and what it could reach.

Each row is trained anew, and has the default decoder.
A change is the mean over corpora of the ratios to the HMM.
"""

from collections.abc import Iterator
from statistics import mean

import numpy as np
import torch

from benchmarks.defaults import Part, continued, settings_of, trained_hmm
from benchmarks.harness import CorpusFolder, command_line, print_table
from synalign.analysis.metrics import score_links
from synalign.data.corpus import Corpus
from synalign.decode.decoder import link_lists
from synalign.modules.gold_loss import link_matrix
from synalign.structs import BlockITG
from synalign.text.inputs import Inputs
from synalign.text.links.sets import read_gold
from synalign.training.run import Run
from synalign.training.stages import train_stages

STAGE = "model.stages.sbitg."
VARIANTS = {
    "`sbitg`": "",
    "One word to a block": "max_block=1",
    "No roles": "role_weight=0",
    "No turns": "turn_weight=0",
    "No classes of linked words": "class_weight=0 context_weight=0",
    "No training": "iterations=0",
    "No lexicon": "lexicon_weight=0",
    "Inversions ignore their size": "inversion_bonus=0 inversion_decay=0",
    "The `bracketing` grammar": "grammar=bracketing guide_share=0",
    "The same, fed back to its guide": "grammar=bracketing",
}
REACH = {"The best of single words": 1, "The best of blocks": 5}
_WIDE_BEAM = 64


def error(run: Run, part: Part) -> float:
    """Return the AER of a model."""
    [links] = run.pipeline.links_by([run.pipeline.decoder], run.data, np.array(part.pairs))
    return score_links(part.gold, links).aer


def reach(run: Run, part: Part, shapes: int) -> float:
    """Return the AER of the parses nearest to the gold, in a wide beam that the gold guides."""
    found = []
    for pair, gold in zip(part.pairs, part.gold, strict=True):
        batch = run.data.batch(np.array([pair]))
        sure, possible = (
            link_matrix([links], batch).float() for links in (gold.sure, gold.possible)
        )
        zeros, nulls = torch.zeros_like(sure), (0 * side.mask.float() for side in batch.sides)
        itg = BlockITG(
            sure + possible - 1, zeros[..., None].expand(-1, -1, -1, shapes), *nulls,
            zeros[..., None].expand(-1, -1, -1, 2), zeros, *(side.lengths for side in batch.sides),
        )  # fmt: skip
        found += link_lists(itg.pruned(sure, _WIDE_BEAM, 99.0).best())
    return score_links(part.gold, found).aer


def column(folder: CorpusFolder, names: list[str], test: bool) -> Iterator[tuple[str, float]]:
    """Yield each row's AER on one corpus."""
    corpus, dev = Corpus.of(Inputs(**folder.files()).read_pairs()), read_gold(folder.gold)
    gold, first = (read_gold(folder.path / "test.gold"), len(dev.pairs)) if test else (dev, 0)
    part, hmm = Part.of(gold, first, len(corpus)), trained_hmm(corpus, dev, [])
    yield "`hmm`", error(hmm, part)
    for name in names:
        settings = settings_of("sbitg", [STAGE + one for one in VARIANTS[name].split()])
        run = continued(hmm, corpus, settings)
        train_stages(run, settings.gradient, [], None)
        yield name, error(run, part)
    for name, shapes in REACH.items() if not test else ():
        yield name, reach(hmm, part, shapes)


def main() -> None:
    """Print the table."""
    parser = command_line(__doc__)
    parser.add_argument("--test", action="store_true", help="score the default on test.gold")
    options = parser.parse_args()
    names = list(VARIANTS)[: 1 if options.test else None]
    columns = [dict(column(folder, names, options.test)) for folder in options.corpora]
    rows = (
        [
            name,
            *(one[name] for one in columns),
            f"{mean(one[name] / one['`hmm`'] for one in columns) - 1:+.1%}",
        ]
        for name in columns[0]
    )
    print_table(["", *(folder.name for folder in options.corpora), "Change"], rows)


if __name__ == "__main__":
    main()
