# A real national day of ozone, predicted at places of your own.
stations:
  path: ../sample_data/ozone_2016-07-15/stations.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
grid:
  path: ../sample_data/ozone_2016-07-15/grid.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
model: {name: linear, transform: sqrt}
prediction:
  locations: file
  path: ../sample_data/places.csv
  columns: {latitude: Latitude, longitude: Longitude}
output:
  directory: ../out/file
