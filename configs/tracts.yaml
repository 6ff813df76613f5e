# A real national day of ozone, predicted at census tracts.
stations:
  path: ../sample_data/ozone_2016-07-15/stations.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
grid:
  path: ../sample_data/ozone_2016-07-15/grid.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
model: {name: svw, transform: sqrt}
prediction:
  locations: tracts
  vintage: 2020  # or 2010; downloaded from the Census Bureau once, and kept in a cache
  # Offline, replace vintage with a Gazetteer or centers-of-population file:
  # path: CenPop2020_Mean_TR.txt
output:
  directory: ../out/tracts
