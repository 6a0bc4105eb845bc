"""Union-find, for kernels."""

from sorter_models.arrays import Integers
from sorter_models.kernels.compiled import kernel_part


@kernel_part
def find_root(parent: Integers, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel_part
def join(parent: Integers, a: int, b: int) -> None:
    """Unite two sets under the lower root."""
    a, b = find_root(parent, a), find_root(parent, b)
    parent[max(a, b)] = min(a, b)
