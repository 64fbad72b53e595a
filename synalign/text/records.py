"""An aligner's output, read back: Pharaoh lines, or the JSON Lines of `--format jsonl`."""

from collections.abc import Iterator
from typing import Annotated

import msgspec

from synalign.errors import input_error
from synalign.settings import Probability
from synalign.text.lines import File, read_lines
from synalign.text.links import check_links_fit, parse_links

Index = Annotated[int, msgspec.Meta(ge=0)]


class Record(msgspec.Struct):
    """One pair's links. A Pharaoh line has no tokens and no posteriors."""

    links: set[tuple[Index, Index]]
    source: list[str] | None = None
    target: list[str] | None = None
    posteriors: list[tuple[Index, Index, Probability]] = []

    def check_fit(self, lengths: tuple[int, int], file: File, number: int) -> None:
        """Refuse a cell outside the pair."""
        check_links_fit(
            self.links.union(cell[:2] for cell in self.posteriors), lengths, file, number
        )


def read_records(file: File) -> Iterator[Record]:
    """Yield a record for each line. A blank one is a pair in Pharaoh, but not in JSON Lines."""
    is_json = False
    for number, line in enumerate(read_lines(file), 1):
        if is_json and not line.strip():
            continue
        if not (is_json := line.lstrip().startswith("{")):
            yield Record(parse_links(line, file, number))
            continue
        try:
            yield msgspec.json.decode(line, type=Record)
        except msgspec.DecodeError as error:
            raise input_error(file, number, f"not a result of --format jsonl: {error}") from None
