"""A finished output folder as DataFrames, as a lazy array, and in a few words."""
