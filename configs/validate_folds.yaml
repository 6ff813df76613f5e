# Synthetic days, with every site held out once.
stations:
  path: ../sample_data/synthetic/stations.csv
grid:
  path: ../sample_data/synthetic/grid.csv
model: {name: kriging}
validation:
  folds: 5
  by: site  # site | day | block
output:
  directory: ../out/validate_folds
