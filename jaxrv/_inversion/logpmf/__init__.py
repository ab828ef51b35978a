"""`from_logpmf`: a law on the integers, from its unnormalised log mass.

The heaviest integers go into an alias table. If too much mass is left over, as in a heavy tail or
a wide law, it goes into cells on which it is smooth. A cell is one more entry of the alias table,
and an integer in it is drawn by rejection under a flat bound.

| file | job |
|---|---|
| `integer_range` | the range of integers, whose ends may lie past the dtype |
| `log_mass` | the user's function, free of integer overflow and in float64 where there is one |
| `mass_cutoff` | where the function turns into NaN or noise, and what mass lies past that |
| `beam_search` | a beam search for the heaviest integers |
| `weights` | their weights, their rounding error, and a bound on all other mass |
| `partition` | adaptive quadrature on the integers, which makes the cells |
| `saturation` | the mass past the ends of the dtype |
| `integer_cells` | checking the cells against the search, drawing from them, and their CDF |
| `build` | the set-up as a whole, and which failure is reported |
| `mass_info` | the report and its messages |
| `from_logpmf` | the public function and its class |
"""

from jaxrv._inversion.logpmf.mass_info import MassInfo

__all__ = ["MassInfo"]  # pickles of version 1 name it here
