"""The sphere, the grid's lattice, and which cell holds a point."""
