"""`from_cdf`: a law from its CDF, inverted by Newton steps that a bracket safeguards.

`brackets` checks the function on a grid, which then brackets every quantile, and `pdf_check`
compares a given density with its slope. `from_cdf` has the public function, its class and
their gradients.
"""
