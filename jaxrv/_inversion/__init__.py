"""Distributions that sample a user's function by inversion."""
