# The spectral downscaler on synthetic days: one slope for each spatial scale, shared by all days.
# TABLES/pooled_slope.csv has the slope against period. To rank it among other models:
#   downscale compare configs/spectral.yaml --models spectral,svw,evna --output out/compare
stations:
  path: ../sample_data/synthetic/stations.csv
grid:
  path: ../sample_data/synthetic/grid.csv
model:
  name: spectral
  basis: bernstein    # or bspline
  bases: 10
  frequency: folded   # or paper
  reflect: true       # so that the grid's opposite edges don't meet
  pooling: pooled     # or daily
  covariance: matern  # or exponential
output:
  directory: ../out/spectral
