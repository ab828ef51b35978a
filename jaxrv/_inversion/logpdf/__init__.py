"""`from_logpdf`: a law from its unnormalised log density, by numerical inversion.

The method follows PINV (Derflinger, Hörmann and Leydold, "Random variate generation by numerical
inversion when only the density is known", 2010): cut the support into cells, integrate the density
on each, and fit a polynomial to the inverse CDF there, dividing cells until the u-error is within
the tolerance. Here all cells are measured at once, in arrays of a fixed size, so that it jits.

| step | file | job |
|---|---|---|
| entry | `from_logpdf` | the public function and its class |
| | `set_up` | the steps below in order, from the arguments to the table |
| | `formula` | all that those steps ask of the user's function |
| find the mass | `cutoff` | how far out the formula can be believed |
| | `scan` | a fine grid, for narrow lines between a cell's nodes |
| | `cells` | the partition: its first cells, and how one is divided |
| integrate and fit | `measure` | a cell's mass and errors, from the density at its nodes |
| | `interpolation` | the inverse CDF within one cell |
| | `pole_shift` | a pole that lies between two floats |
| | `refine` | the loop that divides the worst cells |
| judge | `staircase`, `out_of_range` | what rounding, and the range of the floats, have cost |
| | `failures` | the u-error, and the cause and remedy of a failure |
| use | `quantile_table` | the quantile and the CDF, which never call the density |
| differentiate | `density`, `derivative/` | what gradients reach, and their rules |
"""
