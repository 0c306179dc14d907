"""Automatic picking of first breaks."""

from rbseis._problem.onsets.picker import first_breaks

__all__ = ["first_breaks"]
