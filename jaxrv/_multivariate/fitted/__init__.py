"""`fit_proposal`: a heavy-tailed mixture that is fitted to a target, for rejection.

The mixture is built from Laplace approximations at the modes, and from ellipses that are fitted to
importance-weighted draws, as in the adaptive importance sampling of Cappé, Douc, Guillin, Marin and
Robert (2008). Each ellipse is offered with several weights of tail. The mixture's weights are then
chosen to make the largest ratio of target to proposal small, since that sets the acceptance rate.

| file | job |
|---|---|
| `fit_proposal` | the public function and its result |
| `fit` | the steps below in order, and what can go wrong |
| `coordinates` | mapping bounded coordinates onto the whole line |
| `climb` | Newton's method from many points, with no derivatives |
| `modes` | where to start, and which summits are distinct |
| `t_mixture` | the mixture: its density and its draws |
| `tuning` | fitting the ellipses, and choosing the weights |
"""
