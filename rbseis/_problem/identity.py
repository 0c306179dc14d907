"""Names and digests that tell one problem from another, alike in every process."""

import hashlib
import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data.checks import Floats


def name_of(thing: Any) -> str:
    """Return the name of a function, or that of a solver's class with its plain settings."""
    if hasattr(thing, "__qualname__"):
        return str(thing.__qualname__)
    plain = [
        f"{name}={value!r}"
        for name, value in getattr(thing, "__dict__", {}).items()
        if isinstance(value, str | int | float) and not name.startswith("_")
    ]
    return f"{type(thing).__name__}({', '.join(plain)})"


def digest(settings: dict[str, Any], arrays: Iterable[ArrayLike]) -> str:
    """Return a digest of plain values and arrays of numbers."""
    total = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for array in arrays:
        total.update(np.ascontiguousarray(array, dtype="<f8").data)
    return total.hexdigest()


def behaviour(misfit: Callable[..., Any], observed: Floats, dt: float) -> list[str]:
    """Return what a user's misfit makes of some wrong traces, from nearly right to far off.

    Its name cannot tell it from another, since closures and partials of one function share that.
    """
    answers = []
    for delay, gain in ((0, 1.01), (1, 0.9), (observed.shape[-1] // 20, 0.5), (3, -4.0)):
        values, slopes = misfit(gain * np.roll(observed, delay, axis=-1), observed.copy(), dt)
        answers += [f"{np.sum(values):.6g}", f"{np.linalg.norm(slopes):.6g}"]
    return answers
