"""Resuming the checkpoints of rbseis 0.1, which are version 1 of the format.

Those records hold each evaluation's unknowns y, but not the model, the smoothing, or which
evaluations ended an iteration. This package works those out, by the rules of that release. Its
formulas and constants belong to the stored format, and must never follow a change of defaults.
"""

from rbseis._inversion.version_1.migration import adopt, began, recorded_start
from rbseis._inversion.version_1.start import fitted_start

__all__ = ["adopt", "began", "fitted_start", "recorded_start"]
