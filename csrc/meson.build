# Hot files are compiled once for each instruction set: machine.h says how a caller picks among
# them. Plain files are compiled once. Each solver's folder adds its own.
hot_sources = []
plain_sources = files('machine.c')
subdir('eikonal')
subdir('elements')
subdir('packets')

# Strict C11 would turn fused multiply-add off. There is no -ffast-math, because it can change
# the floating-point mode of the whole host process.
core_args = cc.get_supported_arguments(
  '-Wall', '-Wextra', '-Wshadow', '-ffp-contract=fast', '-fno-math-errno', '-fno-trapping-math',
  '-Wno-pass-failed', # Clang would warn of each `omp simd` loop that it leaves scalar
)

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx2', '-mfma', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw'],
  }
endif

variants = []
foreach name, flags : instruction_sets
  variants += static_library(
    'core_' + name, hot_sources,
    c_args: core_args + flags + ['-DRB_VARIANT=' + name],
    dependencies: openmp,
    gnu_symbol_visibility: 'hidden',
  )
endforeach

core = declare_dependency(
  link_with: static_library(
    'core', plain_sources,
    c_args: core_args,
    link_with: variants,
    dependencies: openmp,
    gnu_symbol_visibility: 'hidden',
  ),
  include_directories: '.',
  dependencies: [openmp, libm],
)
