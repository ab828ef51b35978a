"""Numerics with no randomness: tail functions, inverses, quadrature and root finding."""
