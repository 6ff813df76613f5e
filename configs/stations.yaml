# Synthetic days, predicted at every monitor's place, with all the days in one file.
# Columns with plain header names need not be declared.
stations:
  path: ../sample_data/synthetic/stations.csv
grid:
  path: ../sample_data/synthetic/grid.csv
prediction:
  locations: stations
output:
  directory: ../out/stations
  layout: one_file
