hot_sources += files('deposit.c', 'products.c', 'seismogram.c', 'spectra.c', 'trace.c')
plain_sources += files(
  'arrivals.c', 'batch.c', 'fan.c', 'in_frequency.c', 'in_time.c', 'population.c', 'sheets.c',
)
