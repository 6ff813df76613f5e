"""The multivariate spectral downscaler of Guan, Reich, Mulholland and Chang."""
