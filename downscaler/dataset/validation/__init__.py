"""The split of a validation, and what each of its folds may be fitted to."""
