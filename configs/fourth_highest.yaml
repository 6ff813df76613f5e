# Each year's fourth-highest ozone, on synthetic annual values; then three-year design values and
# the chance of exceeding the standard, in RESULTS/DesignValues.csv. See docs/standards.md.
stations:
  path: ../sample_data/annual/stations.csv
  columns: {year: Year}  # daily files work too: their annual values are worked out
grid:
  path: ../sample_data/annual/grid.csv
  columns: {year: Year}
model:
  name: fourth_highest
  transform: sqrt
  proxy: svw     # or cell, or none
  shape: -0.5    # or a list to choose among
  scale: yearly  # or constant
output:
  directory: ../out/fourth_highest
  thresholds: [70, 75]
