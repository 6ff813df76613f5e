# Real ozone from the files as EPA writes them. The monitors' ppm become the grid's ppb.
stations:
  path: ../sample_data/cmaqml/daily_44201_20160715.zip
grid:
  path: ../sample_data/cmaqml/O3_8HRMAX.LST.Y_24.2016fh.v531.108US2.5-9.nc
output:
  directory: ../out/ozone_as_downloaded
  formats: [netcdf, parquet]
  quantiles: [0.025, 0.975]
  thresholds: [70]  # adds the chance of exceeding 70 ppb
