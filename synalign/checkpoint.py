"""One self-contained file for a trained model. models/README.md gives the format."""

import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch

from synalign import __version__
from synalign._moved import old_names
from synalign.data.indexer import Indexer, TextSettings
from synalign.data.subwords import Granularity, Subwords
from synalign.data.vocabulary import Vocabulary
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError, input_error
from synalign.migration import migrate
from synalign.models.cascade import Cascade, ModelSettings
from synalign.modules.encoder import Encoder
from synalign.modules.evidence import Evidence
from synalign.modules.link_classifier import LinkClassifier
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.pipeline import Pipeline
from synalign.ready_made import tuned_file
from synalign.text.io.archives import File, read_blocks, seekable
from synalign.text.io.output import write_bytes
from synalign.text.pieces import PieceModel

FORMAT = "synalign"
FORMAT_VERSION = 3


class Checkpoint(NamedTuple):
    """A model, and the plain record of its training from which a run can resume."""

    pipeline: Pipeline
    training: dict[str, Any]

    def save(self, file: File) -> None:
        """Write the file atomically."""
        save_tensors(self.content(), file)

    def content(self) -> dict[str, Any]:
        """Return what the file holds."""
        indexer, cascade = self.pipeline.indexer, self.pipeline.cascade
        evidence, classifier = self.pipeline.evidence, self.pipeline.classifier
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "text": indexer.text.plain(),
            "words": [_pack(vocabulary) for vocabulary in indexer.words],
            "labels": [labels and _pack(labels) for labels in indexer.labels],
            "subwords": {
                "models": [
                    model and torch.frombuffer(bytearray(model.content), dtype=torch.uint8)
                    for model in indexer.subwords.models
                ],
                "align": indexer.subwords.align,
                "write": indexer.subwords.write,
            },
            "model": cascade.settings.plain(),
            "active": cascade.active,
            "tensors": {name: value.detach().cpu() for name, value in cascade.tensors().items()},
            "decode": self.pipeline.decoder.plain(),
            "training": self.training,
            "encoder": evidence and evidence.content(),
            "classifier": classifier and {k: v.cpu() for k, v in classifier.state_dict().items()},
            "supervised": torch.tensor(sorted(self.pipeline.supervised), dtype=torch.int64),
        }

    @classmethod
    def load(
        cls,
        file: File,
        encoder: File | None = None,
        precision: str | None = None,
        tables_only: bool = False,
    ) -> "Checkpoint":
        """Read a checkpoint onto the CPU, without running any code from it.

        `encoder` is where its encoder is now, and `precision` overrules the one that it ran in.
        With `tables_only`, the encoder and the classifier are left out.
        """
        content = read_content(file)
        with explaining_damage(file):
            source, target = map(_unpack, content["words"])
            labels = [packed and _unpack(packed) for packed in content["labels"]]
            text = TextSettings.parse(content["text"], "text")
            subwords = _subwords(**content["subwords"])
            indexer = Indexer(text, (source, target), (labels[0], labels[1]), subwords)
            cascade = Cascade(ModelSettings.parse(content["model"], "model"), indexer)
            cascade.restore(content["tensors"])
            cascade.active = cascade[content["active"]].name
            decoder = Decoder.parse(content["decode"], "decode")
            pipeline = Pipeline(indexer, cascade, decoder)
            pipeline.supervised = set(content["supervised"].tolist())
            if tables_only:
                return cls(pipeline, content["training"])
            if content["encoder"]:
                pipeline.evidence = _unpack_evidence(content["encoder"], encoder, precision)
            elif encoder:
                raise SynalignError("the model was trained without an encoder, so it takes none")
            if content["classifier"]:
                with torch.random.fork_rng([]):
                    pipeline.classifier = LinkClassifier(cascade.lexicon)
                pipeline.classifier.eval().requires_grad_(False).load_state_dict(
                    content["classifier"]
                )
            return cls(pipeline, content["training"])


def save_tensors(content: dict[str, Any], file: File) -> None:
    """Write tensors and plain containers atomically."""
    # torch reports a full disk as a RuntimeError about its zip writer, so write the bytes here.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_bytes(file, buffer.getbuffer())


def read_content(file: File) -> dict[str, Any]:
    """Return what a checkpoint holds, in today's format."""
    with seekable(file, read_blocks(file)) as stream:
        try:
            # torch does not verify the archive's checksums.
            with zipfile.ZipFile(stream) as archive:
                intact = archive.testzip() is None
            stream.seek(0)
            content = torch.load(stream, map_location="cpu", weights_only=True) if intact else None
        except Exception:  # Damage can surface as nearly any error of zipfile, pickle or torch.
            content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise input_error(file, None, "not a synalign checkpoint, or truncated or damaged")
    if (version := content.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        problem = f"checkpoint format {version} needs a newer synalign than {__version__}"
        raise input_error(file, None, problem)
    with explaining_damage(file):
        migrate(content)
    return content


@contextmanager
def explaining_damage(file: File) -> Iterator[None]:
    """Turn what a checkpoint's content may raise into one line."""
    try:
        yield
    except SynalignError as error:
        raise input_error(file, None, str(error)) from None
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise input_error(file, None, f"the checkpoint is damaged ({error})") from None


def _unpack_evidence(packed: dict[str, Any], place: File | None, precision: str | None) -> Evidence:
    advice = "point to the model's encoder with --encoder, or in Python with `encoder=`"
    if is_tuned := "network" in packed:
        advice = "name the folder with encoder.base=FOLDER, or in `Aligner.pretrained` with `base=`"
    # The tuned weights are in this checkpoint, so naming them again says nothing new.
    is_repeated = is_tuned and (file := tuned_file(place)) is not None and file.is_file()
    name = os.fspath(packed["name"] if is_repeated or not place else place)
    try:
        encoder = Encoder(name, packed["layer"], precision or packed["precision"])
    except SynalignError as error:
        raise SynalignError(f"{error}; {advice}" if name in str(error) else error) from None
    if not encoder.has_fingerprint(packed["fingerprint"]):
        problem = (
            f"{name} has other weights or pieces than {packed['name']} had in training, or this "
            "version of transformers cuts text into other pieces"
        )
        raise SynalignError(f"{problem}; {advice}")
    encoder.load_tuned(packed["tuned"])
    if is_tuned:
        with torch.random.fork_rng([]):
            evidence: Evidence = (tuned := TunedEvidence(encoder))
        tuned.network.load_state_dict(packed["network"])
    else:
        evidence = Evidence(encoder)
    evidence.restore(packed["tensors"])
    return evidence


def _subwords(
    models: list[torch.Tensor | None], align: Granularity, write: Granularity
) -> Subwords:
    source, target = (None if one is None else PieceModel(one.numpy().tobytes()) for one in models)
    return Subwords((source, target), align, write)


def _pack(vocabulary: Vocabulary) -> dict[str, Any]:
    """Pack the words into one string: the safe unpickler is slow on long lists."""
    return {
        "text": "".join(vocabulary.words),
        "lengths": torch.tensor([len(word) for word in vocabulary.words], dtype=torch.int32),
        "counts": torch.from_numpy(vocabulary.counts),
    }


def _unpack(packed: dict[str, Any]) -> Vocabulary:
    ends = packed["lengths"].cumsum(0).tolist()
    words = [packed["text"][start:end] for start, end in zip([0, *ends], ends, strict=False)]
    return Vocabulary(words, packed["counts"].tolist())


__getattr__ = old_names(__name__)
