"""The job behind `train`, a training `align` and `Aligner.train`."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from synalign.analysis.report import Report
from synalign.data.cache import read_corpus
from synalign.data.corpus import Corpus
from synalign.data.link_scores import Constraints
from synalign.distributed import ranks
from synalign.distributed.launch import run_on_ranks
from synalign.jobs import idle
from synalign.jobs.outputs import Outputs, chunk_pairs
from synalign.jobs.piped import with_piped_models
from synalign.jobs.plan import Plan, plan_training
from synalign.own_code import import_code
from synalign.ready_made import tuned_file
from synalign.text.inputs import Inputs
from synalign.text.io.output import check_writable, make_folder
from synalign.training.additions import Additions
from synalign.training.fit import finish
from synalign.training.hints import Hint, read_hints
from synalign.training.run import Run
from synalign.training.scoring import dev_report
from synalign.training.settings import TrainSettings
from synalign.training.start import start

logger = logging.getLogger(__name__)

_FEW_PAIRS = 1000


@with_piped_models
def train(config: dict[str, Any]) -> Report | None:
    """Train on files, write the model and the links, and return the dev scores."""
    plan = plan_training(config)
    settings = plan.settings
    inputs = settings.data.or_sample(settings.model.needs_trees())
    if settings.output_dir:
        folder = make_folder(Path(settings.output_dir))
        settings.links = settings.links or str(folder / "links.txt")
        settings.save = settings.save or str(folder / "model.ckpt")
    last_stage = list(settings.model.stage_settings())[-1]
    outputs = Outputs.of(settings.links, settings.format, settings.also, last_stage)
    outputs = replace(outputs, progress_bar=settings.trainer.progress_bar)
    models = [*settings.subwords.files(), tuned_file(settings.encoder.name)]
    check_writable([*outputs.files, settings.save], [*inputs.files(), *models])
    check_writable(outputs.files, [settings.init_from, settings.resume])
    job = TrainJob(plan, inputs, outputs)
    pieces = settings.subwords.align == "pieces"
    corpus = read_corpus(inputs, settings.text.raw, settings.cache_dir, pieces)
    if settings.reorder:
        from synalign.jobs.realign import align_reordered

        align_reordered(corpus, TrainJob(plan, inputs).run, settings.links or "-")
        return None
    # These folders may be named after the time, which differs between tasks.
    shared = config | {"output_dir": None, "cache_dir": None}
    job.run(corpus, identity=lambda: (shared, corpus.fingerprint()))
    return job.report


class TrainJob:
    """All that the ranks need beside the corpus. The gold is read at once, to find faults early."""

    def __init__(
        self,
        plan: Plan[TrainSettings],
        inputs: Inputs,
        outputs: Outputs | None = None,
        additions: Additions | None = None,
    ) -> None:
        self.plan, self.inputs, self.outputs = plan, inputs, outputs
        self.additions = additions or Additions()
        self.gold, self.train_on = inputs.read_gold(), inputs.read_training_gold()
        self.report: Report | None = None

    def run(self, corpus: Corpus, identity: Callable[[], object] | None = None) -> Run:
        """Train on all ranks, and write any outputs."""
        settings = self.plan.settings
        hints = read_hints(self.inputs, corpus, settings.text.raw)
        constraints = Constraints.read(self.inputs)
        constraints.check_end(len(corpus))
        constraints.scores(corpus)  # Refuses a link outside its pair now, and not after training.
        work = self._on_rank, corpus, hints, constraints
        return run_on_ranks(settings.trainer, *work, identity=identity)

    def _on_rank(self, corpus: Corpus, hints: list[Hint], constraints: Constraints) -> Run:
        settings, outputs = self.plan.settings, self.outputs
        import_code(settings.code)
        sizes = map("{:,}".format, (len(corpus), *corpus.lengths.sum(0)))
        is_alone = not (settings.encoder.name or settings.init_from or settings.resume)
        hint = (
            ". That is little to learn from: try --pretrained multilingual, which needs no corpus"
        )
        logger.info(
            "pairs: %s; tokens: %s source, %s target%s",
            *sizes,
            hint * (is_alone and len(corpus) < _FEW_PAIRS),
        )
        run = start(corpus, settings, hints, self.gold)
        last_stage = list(run.pipeline.cascade.stages)[-1]
        needed = last_stage if outputs and outputs.need_last_stage else None
        if len(run.data.usable):
            self.plan.review(idle.in_run(settings, run, needed))
        finish(run, settings, self.train_on, self.additions, needed)
        if outputs is None:
            return run
        if settings.save and ranks.is_leader():
            run.checkpoint().save(settings.save)
            logger.info("saved the model to %s", settings.save)
        pipeline, data = run.pipeline, run.data
        data.link_scores = constraints.scores(corpus)
        size = min(chunk_pairs(pipeline), len(corpus) // ranks.size() + 1)
        chunks = (range(len(corpus))[first : first + size] for first in range(0, len(corpus), size))
        skipped = outputs.write(pipeline, chunks, lambda pairs: (data, pairs))
        # Training has named the empty and the long pairs already.
        replace(skipped, empty=[], long=[]).warn()
        if self.gold and ranks.is_leader():
            self.report = dev_report(pipeline, data, self.gold)
        return run
