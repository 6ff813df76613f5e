"""From a day's gridded field to regressors at points."""
