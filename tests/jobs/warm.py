"""What the tests' fork server does once, so that no job has to."""

import sys

if "pytest" not in sys.modules:  # It imports every module, to look for doctests.
    import pytest  # noqa: F401

    from synalign import Aligner
    from synalign.cli import hydra_apps, main  # noqa: F401
    from synalign.jobs import apply, train  # noqa: F401
    from tests.corpora import sample_pairs

    overrides = ["trainer.accelerator=cpu", "model.stages.hmm.epochs=1"]
    Aligner.train(sample_pairs(20), overrides=overrides).align(sample_pairs(20))
