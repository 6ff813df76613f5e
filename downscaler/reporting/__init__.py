"""The HTML report, made from an output folder alone."""
