"""Numerical tools with no randomness: probabilities, quadrature, roots and exact sums."""
