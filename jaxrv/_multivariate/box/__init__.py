"""The normal law on a box, by minimax tilting.

Botev (2017), "The normal law under linear restrictions: simulation and estimation via minimax
tilting". A candidate is built one coordinate at a time, each from a normal on an interval whose
centre depends on the coordinates before it, and is then accepted or rejected as a whole.

- `interval` has the mass and the moments of one such normal.
- `tilt` orders the coordinates, and finds the centres that make the acceptance largest.
- `candidates` builds candidates: random ones for draws, a lattice for the box's probability.
- `law` is the distribution.
"""
