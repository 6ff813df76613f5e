"""Covariances, samplers, kriging, transforms and distributions."""
