"""Synthetic monitors and grids with a known truth."""
