"""The space-time downscalers of Berrocal, Gelfand and Holland (2010)."""
