"""A grid and a starting model, fitted from the data."""

from rbseis._inversion.starting.build import starting_model

__all__ = ["starting_model"]
