# Synthetic days, scored against a second file of monitors.
stations:
  path: ../sample_data/synthetic/stations.csv
grid:
  path: ../sample_data/synthetic/grid.csv
model: {name: linear}
validation:
  path: ../sample_data/synthetic/held_out.csv  # laid out as the stations are, unless you say
output:
  directory: ../out/validate_file
