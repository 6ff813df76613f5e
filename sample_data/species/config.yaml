# Synthetic inputs from `downscale simulate`. Compare out/MCMC/pooled.csv with truth.csv.
stations:
  path: stations.csv
  columns: {site: Site, species: Species}
grid:
  path: grid.csv
model:
  name: multivariate
  transform: log
  species: {PM25: PM25, SO4: SO4, EC: EC}  # each species' column in grid.csv
output:
  directory: out
