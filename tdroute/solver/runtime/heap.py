"""A binary min-heap in two flat arrays. Callers skip stale entries instead of decreasing keys."""

import numpy as np

from tdroute.model.arrays import Floats, Index, Indices
from tdroute.solver.runtime.compiled import inlined


@inlined
def push(keys: Floats, items: Indices, size: int, key: float, item: Index) -> int:
    """Add an entry and return the new size. Entries start at index 1."""
    hole = np.uint32(size + 1)
    while hole > 1 and keys[np.uint32(hole >> 1)] > key:
        parent = np.uint32(hole >> 1)
        keys[hole], items[hole] = keys[parent], items[parent]
        hole = parent
    keys[hole], items[hole] = key, item
    return size + 1


@inlined
def pop(keys: Floats, items: Indices, size: int) -> int:
    """Remove the entry at index 1 and return the new size."""
    key, item = keys[size], items[size]
    hole, child = np.uint32(1), np.uint32(2)
    while child < size:
        child = np.uint32(child + (keys[np.uint32(child + 1)] < keys[child]))
        if keys[child] >= key:
            break
        keys[hole], items[hole] = keys[child], items[child]
        hole, child = child, np.uint32(2 * child)
    keys[hole], items[hole] = key, item
    return size - 1
