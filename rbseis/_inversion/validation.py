"""Pairs that are left out of the fit, to show when it begins to fit noise."""

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Survey
from rbseis._data.checks import Floats, Mask, real_array
from rbseis._data.records import usable_picks
from rbseis._data.survey import path_numbers
from rbseis._problem import Problem

_SHARE = 0.1
_FEWEST_PICKS = 50  # a tenth of fewer would say nothing


def pairs_to_leave_out(
    problem: Problem, leave_out: ArrayLike | None, seed: int, always: bool
) -> Mask:
    """Return the mask that the argument `leave_out` of `invert` stands for.

    By default picks are left out if they have no errors to stop at, or `always`.
    """
    observed, usable = problem.observed, problem.weights > 0
    if isinstance(observed, Picks):
        usable = usable & usable_picks(observed)
    if leave_out is None:
        wanted = always or (isinstance(observed, Picks) and observed.errors is None)
        leave_out = _SHARE if wanted and usable.sum() >= _FEWEST_PICKS else 0.0
    given = real_array("leave_out", leave_out)
    if given.shape == () and 0 <= given < 1:
        mask, random = np.zeros(len(usable), dtype=bool), np.random.default_rng(seed)
        if given:
            mask[usable] = random_pairs(observed.survey.select(usable), float(given), random)
    elif given.shape == usable.shape and np.isin(given, (0, 1)).all():
        mask = given.astype(bool)
    else:
        raise ValueError(
            f"leave_out must be a share from 0 to under 1, or a mask of the {len(usable)} pairs"
        )
    if mask.any() and not (usable & ~mask).any():
        raise ValueError("leave_out leaves no pair to fit: it marks the pairs to keep out")
    return mask & usable


def random_pairs(survey: Survey, share: float, rng: np.random.Generator) -> Mask:
    """Return a random `share` of the pairs, in which repeated and reciprocal ones go together.

    They follow the same path, so one in the fit would give the other away.
    """
    path = path_numbers(survey)
    count = path.max() + 1
    return np.isin(path, rng.permutation(count)[: int(np.ceil(share * count))])


def ratio(sizes: Floats, reference: Floats, power: int) -> float:
    """Return how large the residual `sizes` are beside `reference`, on the pairs both measured."""
    both = np.isfinite(sizes) & np.isfinite(reference)
    total = np.sum(reference[both] ** power)
    return float(np.sum(sizes[both] ** power) / total) ** (1 / power) if total > 0 else np.nan
