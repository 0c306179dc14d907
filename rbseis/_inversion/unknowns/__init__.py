"""What an inversion solves for: named blocks, their smoothing and bounds, and the vector of all."""
