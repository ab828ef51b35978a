"""`Mixture`: a law that picks one of its components at random.

| file | job |
|---|---|
| `mixture` | the class: its checks and its hooks |
| `components` | a list of laws, or the last batch axis of one, behind one interface |
| `sums` | weighted sums of densities and of tails, in logs and in bounded memory |
| `quantile` | the search for a quantile, and its derivatives |
| `weight_gradient` | how a draw moves with the weights, and when no draw can show that |
"""
