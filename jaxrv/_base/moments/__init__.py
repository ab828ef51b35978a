"""The mean and variance of f(X) for a univariate law, from its hooks alone.

| file | job |
|---|---|
| `integrand` | the user's function, as a map from points to rows of floats |
| `averages` | finite sums: over a table, and over the components of a mixture |
| `summation` | a law on the integers: its bulk term by term, and its tails by quadrature |
| `quadrature` | the integral of f(quantile(u)) over u, and its derivatives |
| `cells` | the cells of that integral, and the search that divides them |
| `remainder` | what lies beyond the last cell, and whether it diverges |

An `order` of 1 asks for `(mean,)`, and one of 2 for `(mean, variance)`. Each has the shape of the
batch, and then one axis for the numbers that f returns.
"""
