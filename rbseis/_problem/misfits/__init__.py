"""The ways to compare what a solver predicts with the data. `base.Misfit` is their interface."""
