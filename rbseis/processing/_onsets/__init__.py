"""Automatic picking of first breaks."""

from rbseis.processing._onsets.picker import first_breaks

__all__ = ["first_breaks"]
