project(
  'rbseis', 'c', 'cython',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
openmp = dependency('openmp', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

subdir('csrc')

# Each binding is one file beside the solver that uses it.
foreach folder, names : {
  'rbseis/_solvers/eikonal': ['_eikonal'],
  'rbseis/_solvers/elements': ['_stepping'],
  'rbseis/_solvers/packets': ['_packets'],
  'rbseis/_solvers': ['_machine'],
}
  foreach name : names
    py.extension_module(
      name, folder / name + '.pyx',
      dependencies: core,
      limited_api: '3.11',
      subdir: folder,
      install: true,
    )
  endforeach
endforeach

install_subdir('rbseis', install_dir: py.get_install_dir(), install_tag: 'python-runtime')
