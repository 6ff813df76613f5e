"""The fit of what the days share, and what is reported of it."""
