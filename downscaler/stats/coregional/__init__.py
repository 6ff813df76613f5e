"""Several responses with a linear model of coregionalization (Guan et al., sections 3.3 to 3.5)."""
