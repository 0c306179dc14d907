"""The stations that have data, and the pairs that two surveys share."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from rbseis._data import Survey
from rbseis._data.checks import Floats, Indices
from rbseis._data.survey import pair_ends


def stations_in_use(survey: Survey) -> Floats:
    """Return the distinct positions of the sources and receivers that belong to a pair."""
    sources, receivers = (np.unique(column) for column in survey.pairs.T)
    return np.unique(np.vstack([survey.sources[sources], survey.receivers[receivers]]), axis=0)


def matching_pairs(other: Survey, survey: Survey) -> tuple[Indices, Indices]:
    """Return the rows of `other` and the rows of `survey` that have the same two stations."""
    if other.ndim != survey.ndim:
        raise ValueError(f"{other.ndim}D stations cannot be matched with {survey.ndim}D ones")
    theirs, ours = (np.hstack(pair_ends(each)) for each in (other, survey))
    if np.array_equal(other.sources, survey.sources):  # then repeated shots can be told apart
        apart = np.ptp(ours) + 1.0
        theirs = np.column_stack([theirs, apart * other.pairs[:, 0]])
        ours = np.column_stack([ours, apart * survey.pairs[:, 0]])
    # Headers round positions, so they need only agree to a small share of the offsets.
    near = KDTree(theirs).query_ball_point(ours, 1e-3 * np.median(survey.offsets))
    groups: dict[tuple[int, ...], list[int]] = {}
    for own, rows in enumerate(near):
        groups.setdefault(tuple(rows), []).append(own)
    matches: list[tuple[int, int]] = []
    for rows, owners in groups.items():
        # A pair that was recorded twice and picked twice is taken to be in the same order.
        matches += (
            zip(rows, owners, strict=True) if len(rows) == len(owners) else product(rows, owners)
        )
    found = np.array(matches, dtype=np.intp).reshape(-1, 2)
    return found[:, 0], found[:, 1]
