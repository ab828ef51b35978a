"""Exact draws of vectors: fitted proposals, the normal on a box, and copulas."""
