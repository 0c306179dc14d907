"""Splitting a survey's pairs into groups of sources."""

import numpy as np

from rbseis._data.checks import Indices


def group_rows(pairs: Indices, size: int, side: int = 0) -> list[Indices]:
    """Return the rows of `pairs`, shape (m, 2), in even groups of at most `size` stations.

    They are sources, or with ``side=1`` receivers.
    """
    sources, rank = np.unique(pairs[:, side], return_inverse=True)
    count = -(-len(sources) // size)
    group = rank * count // len(sources)
    order = np.argsort(group, kind="stable")
    return np.split(order, np.cumsum(np.bincount(group))[:-1])
