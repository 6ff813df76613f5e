# Synthetic days, predicted at every cell, with each of the manual's dialog boxes spelled out.
stations:
  path: ../sample_data/synthetic/stations.csv
  columns: [other, date, latitude, longitude, value]  # one role a column; other skips one
  delimiter: comma          # comma | space | tab | semicolon
  header_lines: 1
  date_format: 2010-12-31   # how the file would write 31 December 2010
grid:
  path: ../sample_data/synthetic/grid.csv
  columns: {date: 1, latitude: 2, longitude: 3, value: 4}  # positions, or header names
  resolution_km: 36         # checked against the centroids
model:
  name: svw
  transform: {stations: sqrt, grid: sqrt}
mcmc: {draws: 2500, burn: 500, thin: 1, seed: 0}
prediction:
  locations: grid
output:
  directory: ../out/grid
  layout: by_day
run:
  workers: 2
