"""Array types, and checks of users' arguments."""

import operator
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


class RbseisWarning(UserWarning):
    """Data were left out, or a result may be less accurate than usual.

    Examples
    --------
    A script that must not go on in doubt can turn these warnings into errors:

    >>> import warnings, rbseis as rb
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rb.RbseisWarning)
    ...     wavelet = rb.ricker(30.0)
    """


def real_array(name: str, values: ArrayLike) -> Floats:
    """Return a C-ordered float64 copy of `values`, with NaN where they are masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def finite_array(name: str, values: ArrayLike) -> Floats:
    """Return `real_array`, if it has no NaN or infinity."""
    array = real_array(name, values)
    bad = ~np.isfinite(array)
    if bad.any():
        where = f", first at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{name} must be finite, but has NaN or infinity{where}")
    return array


def finite_number(name: str, value: Any) -> float:
    """Return `value` as one finite float."""
    array = finite_array(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as one finite, positive float."""
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an integer of at least `least`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be an integer, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def instance_of(name: str, value: Any, kind: type) -> None:
    """Check that `value` is one of the package's data objects."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be an rbseis.{kind.__name__}, not {type(value).__name__}")


def some(indices: ArrayLike, most: int = 6) -> str:
    """Return the first few of `indices` as text for a message."""
    items = np.ravel(indices).tolist()
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def some_pairs(affected: Mask) -> str:
    """Return how many pairs are `affected`, and which, as text for a message."""
    return f"{affected.sum()} of {len(affected)} pairs ({some(np.flatnonzero(affected))})"
