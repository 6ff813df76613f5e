"""Several species with a linear model of coregionalization (Guan, Reich, Mulholland and Chang)."""
