"""Derivatives of what `from_logpdf` found numerically, by differentiating F(x) = u.

`implicit` has the rules. They differentiate `integral`, a plain quadrature on `fixed_cells`.
`moving_features` and `fixed_poles` find the jumps, poles and corners that autodiff cannot see.
"""
