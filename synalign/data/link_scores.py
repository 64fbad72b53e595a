"""The link scores that a user gives: a matrix for each pair, or links to force and forbid."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray

from synalign.data.corpus import Corpus
from synalign.errors import SynalignError, input_error
from synalign.text.inputs import Inputs
from synalign.text.links.formats import read_records
from synalign.text.links.records import Record
from synalign.text.links.sets import Link

# From a pair's index to the scores between its words, if it has any.
PairScores = Callable[[int], Float[ndarray, "source target"] | None]


def given_scores(matrices: Iterable[Any], corpus: Corpus) -> PairScores:
    """Check a caller's matrices, one for each pair or None, against the pairs' words."""
    matrices = list(matrices) if isinstance(matrices, Iterable) else [matrices]
    if len(matrices) != len(corpus):
        raise SynalignError(f"link_scores has {len(matrices)} items for {len(corpus)} pairs")
    shapes = map(tuple, corpus.lengths.tolist())
    return [
        None if matrix is None else _checked(matrix, shape, f"pair {number}: the link scores")
        for number, (matrix, shape) in enumerate(zip(matrices, shapes, strict=True), 1)
    ].__getitem__


def _checked(matrix: Any, shape: tuple[int, ...], name: str) -> Float[ndarray, "source target"]:
    try:
        tensor = torch.as_tensor(matrix).detach()
    except (TypeError, ValueError, RuntimeError):
        raise SynalignError(f"{name} are no matrix of numbers") from None
    if tensor.dtype == torch.bool or tensor.is_complex():
        raise SynalignError(f"{name} must be log-weights, not {tensor.dtype}")
    if tensor.shape != shape and (tensor.numel() or all(shape)):
        words = f"{shape[0]} source by {shape[1]} target words"
        raise SynalignError(f"{name} have the shape {tuple(tensor.shape)}, for {words}")
    if tensor.isnan().any():
        raise SynalignError(f"{name} hold a NaN")
    return tensor.to("cpu", torch.float32).numpy()


@dataclass(frozen=True)
class Constraints:
    """For each file of links: its name, the score of its links, and its records by pair."""

    files: list[tuple[str, float, Mapping[int, Record]]]

    @classmethod
    def read(cls, inputs: Inputs) -> "Constraints":
        """Read the links to force and those to forbid."""

        def by_pair(file: str) -> dict[int, Record]:
            records = enumerate(read_records(file, None, inputs.encoding), 1)
            return {number: one for number, one in records if one.links or one.character_spans}

        given = (inputs.force_links, np.inf), (inputs.forbid_links, -np.inf)
        return cls([(file, score, by_pair(file)) for file, score in given if file])

    def check_end(self, pairs: int) -> None:
        """Refuse links for a line past the end of the text."""
        for file, _, records in self.files:
            if (last := max(records, default=0)) > pairs:
                problem = f"links without a pair: the text ends at {pairs}"
                raise input_error(file, records[last].file_line, problem)

    def scores(self, corpus: Corpus) -> PairScores | None:
        """Check the links of the pairs in a corpus of words, and return them as scores."""
        scores: dict[int, dict[Link, float]] = {}
        for file, score, records in self.files:
            for index in (n for n in range(len(corpus)) if n + corpus.first_line in records):
                record = records[index + corpus.first_line].fitted(corpus.pair(index, False), file)
                own = scores.setdefault(index, {})
                for i, j in sorted(record.links & own.keys()):
                    problem = f"link {i}-{j} is also forced by {self.files[0][0]}"
                    raise input_error(file, record.file_line, problem)
                own |= dict.fromkeys(record.links, score)

        def of_pair(index: int) -> Float[ndarray, "source target"] | None:
            if index not in scores:
                return None
            matrix = np.zeros(corpus.lengths[index], np.float32)
            matrix[*zip(*scores[index], strict=True)] = list(scores[index].values())
            return matrix

        return of_pair if self.files else None
