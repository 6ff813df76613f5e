# Real PM2.5 by county, in the layouts of EPA's fused surfaces and of BenMAP-CE.
stations:
  path: ../sample_data/cmaqml/daily_88101_20160115.zip
grid:
  path: ../sample_data/cmaqml/dailyavg.LST.Y_24.2016fh.v531.108US2.01.nc
model: {transform: sqrt}
prediction:
  locations: counties
output:
  directory: ../out/pm25_published
  formats: [faqsd, benmap]
