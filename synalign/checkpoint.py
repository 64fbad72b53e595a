"""One self-contained file for a trained model. models/README.md gives the format."""

import io
import zipfile
from typing import Any, NamedTuple

import torch

from synalign import __version__
from synalign.data.indexer import Indexer, TextSettings
from synalign.data.subwords import Granularity, Subwords
from synalign.data.vocabulary import Vocabulary
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError, input_error
from synalign.models.cascade import Cascade, ModelSettings
from synalign.pipeline import Pipeline
from synalign.text.lines import File
from synalign.text.output import atomic_file
from synalign.text.pieces import PieceModel

FORMAT = "synalign"
FORMAT_VERSION = 1


class Checkpoint(NamedTuple):
    """A model, and the plain record of its training from which a run can resume."""

    pipeline: Pipeline
    training: dict[str, Any]

    def save(self, file: File) -> None:
        """Write the file atomically."""
        indexer, cascade = self.pipeline.indexer, self.pipeline.cascade
        content = {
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
        }
        # torch reports a full disk as a RuntimeError about its zip writer, so write the bytes here.
        buffer = io.BytesIO()
        torch.save(content, buffer)
        with atomic_file(file) as stream:
            stream.write(buffer.getbuffer())

    @classmethod
    def load(cls, file: File) -> "Checkpoint":
        """Read a checkpoint onto the CPU, without running any code from it."""
        content = _read(file)
        try:
            source, target = map(_unpack, content["words"])
            labels = [packed and _unpack(packed) for packed in content["labels"]]
            text = TextSettings.parse(content["text"], "text")
            subwords = _subwords(**content["subwords"])
            indexer = Indexer(text, (source, target), (labels[0], labels[1]), subwords)
            cascade = Cascade(ModelSettings.parse(content["model"], "model"), indexer)
            cascade.restore(content["tensors"])
            cascade.active = cascade[content["active"]].name
            decoder = Decoder.parse(content["decode"], "decode")
            return cls(Pipeline(indexer, cascade, decoder), content["training"])
        except SynalignError as error:
            raise input_error(file, None, str(error)) from None
        except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise input_error(file, None, f"the checkpoint is damaged ({error})") from None


def _read(file: File) -> dict[str, Any]:
    try:
        # torch does not verify the archive's checksums.
        with zipfile.ZipFile(file) as archive:
            intact = archive.testzip() is None
        content = torch.load(file, map_location="cpu", weights_only=True) if intact else None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise input_error(file, None, str(error.strerror).lower()) from None
    except Exception:  # Damage can surface as nearly any error of zipfile, pickle or torch.
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise input_error(file, None, "not a synalign checkpoint, or truncated or damaged")
    if (version := content.get("format_version")) != FORMAT_VERSION:
        problem = f"checkpoint format {version} needs a newer synalign than {__version__}"
        raise input_error(file, None, problem)
    return content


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
