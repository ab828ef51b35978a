"""Special functions: the normal tails, the incomplete gamma and beta, and Stirling's series."""
