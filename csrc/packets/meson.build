hot_sources += files('deposit.c', 'seismogram.c', 'trace.c')
plain_sources += files('batch.c', 'fan.c', 'image.c', 'population.c')
