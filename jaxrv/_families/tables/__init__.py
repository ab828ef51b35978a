"""Laws from data: `Histogram` and `Tabulated`.

| file | job |
|---|---|
| `histogram`, `tabulated` | the public classes |
| `reading` | what the columns must be, and the errors that name an entry |
| `interpolation`, `logarithmic` | the formulas of one segment |
| `table`, `scaling` | the segments' masses and running sums, kept among the floats |
| `piecewise` | the law on the line that both classes are |
| `grid` | a histogram in several dimensions |
| `expect` | integrals over the segments |
| `transport` | the gradients that draws cannot show |
"""
