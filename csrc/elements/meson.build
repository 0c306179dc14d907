hot_sources += files('stepping.c')
plain_sources += files('dispatch.c')
