"""Gaussian fields in linear time: each point is given only its nearest others (Vecchia 1988)."""
