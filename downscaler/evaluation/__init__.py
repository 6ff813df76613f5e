"""Held-out splits and scores."""
