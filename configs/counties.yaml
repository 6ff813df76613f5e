# A real national day of ozone, in ppb, predicted at every county.
# Relative paths start at this file's folder.
stations:
  path: ../sample_data/ozone_2016-07-15/stations.csv
  units: ppb
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
grid:
  path: ../sample_data/ozone_2016-07-15/grid.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Ozone}
model:
  name: svw          # the smoothed downscaler with spatially varying weights
  transform: sqrt    # none | sqrt | log; results are on the original scale
prediction:
  locations: counties
output:
  directory: ../out/counties
  county_fips: true  # adds a FIPS column, for joining
