"""The aligner that needs no corpus: an encoder's evidence in an HMM with built-in jumps.

The ITG of blocks may follow, with that HMM as its guide.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from synalign.checkpoint import Checkpoint, read_content
from synalign.data.indexer import Indexer, TextSettings
from synalign.data.vocabulary import Vocabulary
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError, input_error
from synalign.models.cascade import Cascade, ModelSettings
from synalign.models.hmm import HMM
from synalign.modules.encoder import Encoder, EncoderSettings
from synalign.modules.evidence import Evidence
from synalign.modules.jumps import Jumps, near
from synalign.modules.lexicon import LexiconSettings
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.pipeline import Pipeline
from synalign.ready_made import tuned_file
from synalign.text.io.rereading import rereading

# Jumps fall off by this power of their distance from the next word, and the first and the last
# link by this power of their distance from the edge.
_JUMP_DECAY, _EDGE_DECAY = 0.9, 1.5
_REACH = 100
_TUNED_THRESHOLD = 0.4
MODELS = ("hmm", "sbitg")
# The ITG has no lexicon, and nothing to learn from. Its link bonus mostly takes back the one that
# the evidence has for the HMM. These were chosen on dev sets.
_ITG = {"iterations": 0, "lexicon_weight": 0.0, "block_cost": 0.0}
_ITG |= {"beam": 16, "max_cost": 16.0, "max_block": 3, "guide_share": 0.0}
_ITG |= {"inversion_bonus": 0.0, "inversion_decay": 0.0}
_ITG_OF_PLAIN = _ITG | {"guide_weight": 1.0, "link_bonus": -2.0}
_ITG_OF_TUNED = _ITG | {"guide_weight": 0.0, "link_bonus": -3.0}


def from_encoder(settings: EncoderSettings, text: TextSettings) -> Pipeline:
    """Load an encoder, plain or tuned, and return its pipeline on the CPU."""
    if (file := tuned_file(settings.name)) is not None:
        with rereading([file]):
            return load_tuned(file, settings)
    if settings.layer == "auto":
        raise SynalignError("encoder.layer=auto needs a corpus to train on, or gold: --tune-on")
    encoder = Encoder(str(settings.name), settings.layer, settings.precision)
    return pretrained_pipeline(Evidence(encoder), text)


def load_tuned(file: Path, settings: EncoderSettings) -> Pipeline:
    """Open the ready-made aligner, or a file of `finetune`."""
    content = read_content(file)
    if "network" not in (content["encoder"] or ()) or len(content["words"][0]["lengths"]) > 1:
        raise input_error(
            file, None, "this model is not from `synalign finetune`: use --checkpoint"
        )
    return Checkpoint.load(file, settings.base, settings.precision).pipeline


def pretrained_pipeline(evidence: Evidence, text: TextSettings) -> Pipeline:
    """Return a pipeline that knows no word, and so treats every pair alone."""
    indexer = Indexer(text, (Vocabulary.of([], []), Vocabulary.of([], [])))
    known = evidence.encoder.known
    decoder = Decoder(threshold=known.threshold, neighbours=known.neighbours, fertility=0.0)
    if isinstance(evidence, TunedEvidence):
        decoder = Decoder(threshold=_TUNED_THRESHOLD, neighbours=0.0, fertility=0.0)
    return Pipeline(indexer, _cascade(indexer, evidence, "hmm"), decoder, evidence=evidence)


def with_model(pipeline: Pipeline, name: str | None) -> Pipeline:
    """Put one of `MODELS` over the encoder of a pipeline that knows no word. None keeps its own."""
    if name is None or name == pipeline.cascade.active:
        return pipeline
    assert pipeline.evidence is not None
    # A tuned encoder overrules the HMM, but leaves the last word to the ITG.
    pipeline.evidence.trust.fill_(name == "hmm" or not isinstance(pipeline.evidence, TunedEvidence))
    return replace(pipeline, cascade=_cascade(pipeline.indexer, pipeline.evidence, name))


def _cascade(indexer: Indexer, evidence: Evidence, name: str) -> Cascade:
    # At even odds, the evidence alone decides between a link and null.
    hmm = {"iterations": 0, "null_probability": 0.5, "max_jump": _REACH, "start_decay": _JUMP_DECAY}
    stages: dict[str, Any] = {"hmm": hmm | {"jump_words": 0, "pooling": 0.0}}
    if name == "sbitg":
        stages[name] = _ITG_OF_TUNED if isinstance(evidence, TunedEvidence) else _ITG_OF_PLAIN
    cascade = Cascade(ModelSettings(stages, LexiconSettings(stems=[])), indexer)
    for jumps in cast(list[Jumps], cast(HMM, cascade["hmm"]).distortions):
        for edge in (jumps.start, jumps.stop):
            edge.log_weights = near(0, _REACH, _EDGE_DECAY).log_softmax(0)[None]
    return cascade.to(evidence.encoder.device)
