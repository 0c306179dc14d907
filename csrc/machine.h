/* What the processor offers: instruction sets and threads.
 *
 * A hot file is compiled once per instruction set, with RB_VARIANT set to the set's name, and
 * names what it exports with RB_NAME. A file that is compiled once declares the variants with
 * RB_DECLARE and picks one with RB_CHOOSE. The library keeps no state: every call is told its
 * instruction set and its number of threads.
 */
#ifndef RB_MACHINE_H
#define RB_MACHINE_H

typedef enum { RB_BASELINE, RB_AVX2, RB_AVX512 } rb_instruction_set;

/* Failures are bits, so that those of several threads can be joined. */
typedef enum { RB_OK = 0, RB_NO_MEMORY = 1, RB_TOO_MANY_ECHOES = 2 } rb_status;

/* The widest set that both the processor and the operating system support. */
rb_instruction_set rb_best_instruction_set(void);

/* The calling thread's OpenMP limit, or 1 in a build without OpenMP. */
int rb_thread_limit(void);

#define TWO_PI 6.28318531f

#define RB_PASTE_(name, variant) name##_##variant
#define RB_PASTE(name, variant) RB_PASTE_(name, variant)
#define RB_NAME(name) RB_PASTE(name, RB_VARIANT)

#if defined(__x86_64__)
#define RB_DECLARE(type, name) extern type name##_baseline, name##_avx2, name##_avx512
#define RB_CHOOSE(set, name) \
    ((set) == RB_AVX512 ? name##_avx512 : (set) == RB_AVX2 ? name##_avx2 : name##_baseline)
#else
#define RB_DECLARE(type, name) extern type name##_baseline
#define RB_CHOOSE(set, name) ((void)(set), name##_baseline)
#endif

/* RB_OMP(parallel for) is "#pragma omp parallel for", and nothing without OpenMP. */
#ifdef _OPENMP
#define RB_PRAGMA(text) _Pragma(#text)
#define RB_OMP(...) RB_PRAGMA(omp __VA_ARGS__)
#else
#define RB_OMP(...)
#endif

/* 2D and 3D share their source: a caller passes the dimension as a constant to an RB_INLINE
 * function, and the compiler specialises it. */
#define RB_INLINE static inline __attribute__((always_inline))

#endif
