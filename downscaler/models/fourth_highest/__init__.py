"""The downscaler of Berrocal, Gelfand and Holland (2014), for a year's k-th highest value."""
