# A space-time downscaler on synthetic days, with maps of the grid's local bias.
stations:
  path: ../sample_data/synthetic/stations.csv
grid:
  path: ../sample_data/synthetic/grid.csv
model:
  name: space_time
  variant: 3a  # 1, 1a, 2, 2a, 3, 3a, 4, 4a or 5a; docs/space-time.md says which to use
output:
  directory: ../out/space_time
  bias: true
