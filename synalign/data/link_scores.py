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
from synalign.text.links import Link, check_links_fit, read_links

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
    """For each file of links: its name, the score of its links, and those by line."""

    files: list[tuple[str, float, Mapping[int, set[Link]]]]

    @classmethod
    def read(cls, inputs: Inputs) -> "Constraints":
        """Read the links to force and those to forbid."""
        files = [
            (file, score, {n: links for n, links in enumerate(read_links(file), 1) if links})
            for file, score in ((inputs.force_links, np.inf), (inputs.forbid_links, -np.inf))
            if file
        ]
        for line, links in files[1][2].items() if len(files) == 2 else ():
            for i, j in sorted(links & files[0][2].get(line, set())):
                raise input_error(
                    files[1][0], line, f"link {i}-{j} is also forced by {files[0][0]}"
                )
        return cls(list(files))

    def check_end(self, pairs: int) -> None:
        """Refuse links for a line past the end of the text."""
        for file, _, lines in self.files:
            if (last := max(lines, default=0)) > pairs:
                raise input_error(file, last, f"links without a pair: the text ends at {pairs}")

    def scores(self, corpus: Corpus) -> PairScores | None:
        """Check the links of the pairs in a corpus of words, and return them as scores."""
        for file, _, lines in self.files:
            for line in lines.keys() & range(corpus.first_line, corpus.first_line + len(corpus)):
                lengths = corpus.lengths[line - corpus.first_line].tolist()
                check_links_fit(lines[line], lengths, file, line)

        def of_pair(index: int) -> Float[ndarray, "source target"] | None:
            matrix = None
            for _, score, lines in self.files:
                if links := lines.get(index + corpus.first_line):
                    matrix = np.zeros(corpus.lengths[index], "f4") if matrix is None else matrix
                    matrix[*zip(*links, strict=True)] = score
            return matrix

        return of_pair if self.files else None
