"""The default method's network, written once for both torch and NumPy."""

from collections.abc import Mapping
from typing import Any

from synalign.reorder.methods.sibling_features import GAP_FEATURES, NODE_FEATURES, SiblingPairs

EMBEDDING, HIDDEN = 16, 64


def shapes(vocabulary: int) -> dict[str, list[int]]:
    """Return the shape of each of the weights."""
    return {
        "embeddings": [vocabulary + 1, EMBEDDING],
        "node": [NODE_FEATURES * EMBEDDING, HIDDEN],
        "node_bias": [HIDDEN],
        "members": [3 * HIDDEN, HIDDEN],
        "gaps": [GAP_FEATURES * EMBEDDING, HIDDEN],
        "pair_bias": [HIDDEN],
        "output": [HIDDEN],
    }


def log_odds(weights: Mapping[str, Any], pairs: SiblingPairs, functions: Any) -> Any:
    """Return the log-odds that each pair keeps its order.

    One layer turns a node's features into a vector, and a second joins those of the two siblings
    and their parent. `functions` has `embedding` and `relu`, as `torch.nn.functional` does.
    """

    def layer(indices: Any, table: Any, name: str) -> Any:
        rows = functions.embedding(indices, table)
        return rows.reshape(len(indices), len(weights[name])) @ weights[name]

    embeddings = weights["embeddings"]
    nodes = functions.relu(layer(pairs.nodes, embeddings, "node") + weights["node_bias"])
    joined = layer(pairs.members, nodes, "members") + layer(pairs.gaps, embeddings, "gaps")
    return functions.relu(joined + weights["pair_bias"]) @ weights["output"]
