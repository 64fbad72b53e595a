"""From stored trees to the arrays of a batch."""

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.kernels.cpu.jit import serial_kernel
from synalign.text.trees.tree import ROOT


@serial_kernel
def describe_trees(
    parents: Int[ndarray, " node"],
    types: Int[ndarray, " node"],
    offsets: Int[ndarray, " tree+1"],
    numbers: Int[ndarray, " type"],
    indices: Int[ndarray, " batch"],
    fields: Int[ndarray, "6 batch node"],
    leaves: Int[ndarray, "batch length"],
    counts: Int[ndarray, " batch"],
) -> None:
    """Write the six fields of each node that is not unary, each word's leaf, and the sizes."""
    label, parent, rank, arity, first, end = (
        fields[0],
        fields[1],
        fields[2],
        fields[3],
        fields[4],
        fields[5],
    )
    for row, index in enumerate(indices):
        start, size = offsets[index], offsets[index + 1] - offsets[index]
        children, kept = np.zeros(size, np.int64), np.empty(size, np.int64)
        for old in range(1, size):
            children[parents[start + old]] += 1
        node = word = 0
        for old in range(size):
            above = kept[parents[start + old]] if old else ROOT
            if children[old] == 1:
                kept[old] = above
                continue
            kept[old] = node
            label[row, node], first[row, node] = numbers[types[start + old]], word
            if above != ROOT:
                parent[row, node], rank[row, node] = above, arity[row, above]
                arity[row, above] += 1
            if children[old] == 0:
                leaves[row, word] = node
                word += 1
                end[row, node] = word
            node += 1
        counts[row] = node
        for child in range(node - 1, 0, -1):
            end[row, parent[row, child]] = max(end[row, parent[row, child]], end[row, child])
