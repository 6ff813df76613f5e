"""The fusion models."""
