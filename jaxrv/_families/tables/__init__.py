"""Laws from data: `Histogram` and `Tabulated`.

`reading` checks the columns. `interpolation` has the formulas of one segment, and `table` adds the
segments up, with `scaling` to keep their masses among the floats. `piecewise` is the law on the
line that both classes are, and `grid` is a histogram in several dimensions. `transport` finds the
gradients that draws cannot show.
"""
