"""The optimisers. Each takes an objective, a first point, and the `Accept` that ends iterations."""
