# Synthetic inputs from `downscale simulate`. Compare out/MCMC/pooled.csv with truth.csv.
stations:
  path: stations.csv
  columns: {site: Site, year: Year}
grid:
  path: grid.csv
  columns: {year: Year}
model:
  name: fourth_highest
  proxy: cell  # the model that made the monitors' values
  transform: sqrt
output:
  directory: out
