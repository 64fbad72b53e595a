"""The files of one run: the `data` group of the config."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from synalign.errors import SynalignError
from synalign.settings import Settings
from synalign.text.bitext import Pair, read_bitext, read_two_files
from synalign.text.links import Gold, read_gold

SAMPLE_FOLDER = Path(__file__).resolve().parents[1] / "data" / "sample"


class Inputs(Settings):
    """Text as `bitext`, or as `source` and `target`. With `sample`, no text means the sample."""

    bitext: str | None = None
    source: str | None = None
    target: str | None = None
    encoding: str | None = None
    gold: str | None = None
    gold_base: Literal[0, 1] | None = None
    gold_order: Literal["source-target", "target-source"] = "source-target"
    sample: bool = False

    @property
    def has_text(self) -> bool:
        """Whether any file of sentences is named."""
        return any((self.bitext, self.source, self.target))

    def or_sample(self) -> "Inputs":
        """Return these files, or those of the packaged sample."""
        if self.has_text or not self.sample:
            return self
        files = {"source": "corpus.en", "target": "corpus.fr", "gold": "dev.gold"}
        return replace(
            self,
            **{key: getattr(self, key) or str(SAMPLE_FOLDER / name) for key, name in files.items()},
        )

    def files(self) -> list[str | None]:
        """Return everything that will be read."""
        return [self.bitext, self.source, self.target, self.gold]

    def read_pairs(self) -> Iterator[Pair]:
        """Return the pairs as a stream."""
        if self.bitext and not (self.source or self.target):
            return read_bitext(self.bitext, self.encoding)
        if self.source and self.target and not self.bitext:
            return read_two_files(self.source, self.target, self.encoding)
        raise SynalignError(
            "give the text either as one file (-i, or data.bitext) "
            "or as two (-s and -t, or data.source and data.target)"
        )

    def read_gold(self) -> Gold | None:
        """Return the gold links, if there are any."""
        if self.gold is None:
            return None
        return read_gold(self.gold, self.gold_base, self.gold_order == "target-source")
