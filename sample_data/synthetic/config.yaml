# Synthetic inputs from `downscale simulate`. Compare out/days.csv with truth.csv.
stations:
  path: stations.csv
  columns: {site: Site, date: Date, latitude: Latitude, longitude: Longitude, value: Value}
grid:
  path: grid.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Value}
model:
  name: linear  # the model that made the monitors' values
prediction:
  locations: grid
output:
  directory: out
