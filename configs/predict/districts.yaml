# Districts' means from a finished fit, on synthetic data. First run: downscale fit configs/grid.yaml
fit: ../../out/grid
prediction:
  locations: file
  path: ../../sample_data/synthetic/neighbourhoods.csv
areas: {by: District, weights: Population}
output:
  directory: ../../out/districts
  points: false
