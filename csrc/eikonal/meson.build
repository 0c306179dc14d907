hot_sources += files('jacobian.c', 'rays.c', 'sweep.c')
plain_sources += files('dispatch.c')
