"""Regression with coefficients that vary in space and time (Berrocal, Gelfand and Holland 2010)."""
