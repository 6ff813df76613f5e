# Paired input: the model's value stands beside each synthetic observation, and there is no grid.
stations:
  path: ../sample_data/synthetic/paired.csv
  columns: {site: Site, value: Value, model: Model}
model: {name: linear}
validation:
  folds: 5
output:
  directory: ../out/paired
