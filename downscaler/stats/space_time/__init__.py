"""Regression with coefficients that vary in space and time (Berrocal et al. 2010)."""
