"""A spatial model of the k-th highest value of a year (Berrocal, Gelfand and Holland 2014)."""
