"""SentencePiece models, and the characters that their pieces stand for."""

import io
import re
from collections.abc import Iterable
from pathlib import Path

from synalign.errors import SynalignError, input_error
from synalign.text.io.lines import File
from synalign.text.tokens import Tokens

WORD_START = "▁"
_LAST_RUN = re.compile(r"(\S*)\s*\Z")


class PieceModel:
    """A model, held as the bytes of its file so that a checkpoint can keep it."""

    def __init__(self, content: bytes) -> None:
        from sentencepiece import SentencePieceProcessor

        self.content = content
        self._processor = SentencePieceProcessor(model_proto=content)

    @classmethod
    def load(cls, file: File) -> "PieceModel":
        """Read a `.model` file."""
        try:
            model = cls(Path(file).read_bytes())
            model.pieces("a")
        except OSError as error:
            raise input_error(file, None, (error.strerror or "not a model").lower()) from None
        except (RuntimeError, ValueError):
            raise input_error(file, None, "not a SentencePiece model") from None
        return model

    @classmethod
    def train(cls, lines: Iterable[str], size: int) -> "PieceModel":
        """Learn a unigram model of at most `size` pieces."""
        from sentencepiece import SentencePieceTrainer

        content = io.BytesIO()
        try:
            SentencePieceTrainer.train(
                sentence_iterator=iter(lines),
                model_writer=content,
                vocab_size=size,
                hard_vocab_limit=False,
                minloglevel=2,
            )
        except (RuntimeError, ValueError) as error:
            reason = str(error).rpartition("] ")[2].strip() or "there is no text"
            raise SynalignError(f"cannot train {size} pieces: {reason}") from None
        return cls(content.getvalue())

    def pieces(self, text: str) -> list[str]:
        """Return exactly the pieces that the model's other users get for a line."""
        return self._processor.encode(text, return_type=str)

    def tokens(self, text: str) -> Tokens:
        """Return the pieces with their characters, spaces left out.

        The bytes of a character, and the letters of a ligature, each stand for all of it. A lone
        word start has an empty span, just before the piece that follows it.
        """
        encoded = self._processor.encode(text, return_type="offset_mapping")
        spans, following = [], (len(text), len(text))
        for piece, (start, end) in zip(
            encoded["pieces"][::-1], encoded["offsets"][::-1], strict=True
        ):
            covered = text[start:end]
            if WORD_START in piece.strip(WORD_START):
                start, end = end - len(covered.lstrip()), start + len(covered.rstrip())
            elif run := _LAST_RUN.search(covered):
                # Characters that normalisation dropped from the word before are not this piece's.
                start, end = start + run.start(1), start + run.end(1)
            if not piece.strip(WORD_START):
                spans.append((following[0], following[0]))
                continue
            following = (start, end) if start < end else following
            spans.append(following)
        return Tokens(encoded["pieces"], spans[::-1])
