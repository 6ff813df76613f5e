# A real national day of ozone, with a tenth of its sites held out and scored.
stations:
  path: ../sample_data/ozone_2016-07-15/stations.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
grid:
  path: ../sample_data/ozone_2016-07-15/grid.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
model: {name: svw, transform: sqrt}
validation:
  percent: 10
output:
  directory: ../out/validate_percent
