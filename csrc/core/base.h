/* Types and conventions of the runtime.
 *
 * The same text is compiled in two ways. The Python extension passes sizes and tables at run time.
 * Generated code defines PSE_GENERATED and makes them constants, which the compiler folds. The
 * generator and the extension's build both read the declarations here, so they keep to a form:
 *
 *   pse_<module>_tables   Constants: scalars, and const pointers that are null where empty.
 *                         Generated code narrows the integers, so keep no pointer to them.
 *   pse_<module>_state    Everything mutable, scratch space included. It holds no pointers of its
 *                         own, so that generated state can be copied. The length of a PSE_ARRAY is
 *                         an expression in the fields of the plant's tables and of the module's.
 *                         It may use max(), and `lanes` for the most that PSE_BATCH is.
 *   <method>.c            Has pse_<method>_state, whose first member is the plant's state `plant`,
 *                         and pse_<method>_init, _step and optionally _start, _levels
 *                         and _bound.
 *
 * One member to a line. Matrices are row-major. Literals are integers or PSE_R(...), so that a
 * float32 build does no double arithmetic. */
#ifndef PSE_BASE_H
#define PSE_BASE_H

#include <float.h>
#include <stddef.h>
#include <stdint.h>

#if PSE_FLOAT32
typedef float pse_real;
#define PSE_R(literal) literal##f
#define PSE_EPSILON FLT_EPSILON
#define PSE_MAX FLT_MAX
#define PSE_TINY FLT_MIN
#else
typedef double pse_real;
#define PSE_R(literal) literal
#define PSE_EPSILON DBL_EPSILON
#define PSE_MAX DBL_MAX
#define PSE_TINY DBL_MIN
#endif

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NaN marks a missing sample: compile this file without -ffast-math or -ffinite-math-only"
#endif

#ifdef PSE_GENERATED
#define PSE_TABLES(module, state) ((void)(state), &pse_##module##_constants)
#else
#define PSE_TABLES(module, state) ((state)->tables)
#define PSE_HAS_TABLES(module) const pse_##module##_tables *tables;
#define PSE_ARRAY(type, name, count) type *name
#endif

/* Vector instructions mean a host, where code size is no concern. */
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
#define PSE_HOST 1
#else
#define PSE_HOST 0
#endif

/* Goes before a short loop of constant length. */
#if defined(__clang__) || !defined(__GNUC__) || __GNUC__ < 8
#define PSE_UNROLL
#else
#define PSE_UNROLL _Pragma("GCC unroll 16")
#endif
/* A design with a short routine step defines PSE_SMALL, its number of states. The loops marked
 * PSE_FOLD are then unrolled, and products with the zeros of constant tables vanish. PSE_SCRATCH
 * names a state vector within them: a local one, which then lives in registers, or else `work`. */
#if defined(PSE_SMALL) && defined(__GNUC__) && (defined(__clang__) || __GNUC__ >= 8) &&            \
    defined(__OPTIMIZE__)
#define PSE_FOLDING 1
#define PSE_KNOWN_ZERO(x) (__builtin_constant_p((x) == 0) && (x) == 0)
#define PSE_FOLD _Pragma("GCC unroll 32")
#define PSE_SCRATCH(name, work)                                                                    \
    pse_real name[PSE_SMALL];                                                                      \
    (void)(work)
#else
#define PSE_FOLDING 0
#define PSE_KNOWN_ZERO(x) 0
#define PSE_FOLD
#define PSE_SCRATCH(name, work) pse_real *const name = (work)
#endif
/* Up to this many states, loops are too short to repay any set-up. */
#define PSE_FEW_STATES 4
/* For those on a microcontroller, all but the routine step is compiled for size, and loops
 * marked PSE_FOLD_ROWS stay rolled. */
#if PSE_FOLDING && PSE_SMALL <= PSE_FEW_STATES && !PSE_HOST
#define PSE_COMPACT 1
#define PSE_FOLD_ROWS
#else
#define PSE_COMPACT 0
#define PSE_FOLD_ROWS PSE_FOLD
#endif

/* No function has external linkage, and a method need not use all that it includes.
 *
 *   PSE_INLINE   is part of its caller.
 *   PSE_KERNEL   likewise, but compact code has one copy of it.
 *   PSE_SHARED   is part of the routine step, and is called from elsewhere too.
 *   PSE_APART    stays out of the routine step, and in compact code is compiled for size.
 *   PSE_RARE     is always compiled for size.
 *   PSE_OPTIONAL likewise, with its own copy of what it calls: unused, it changes no other code.
 *   PSE_LOCAL    is left to the compiler. */
#ifdef __GNUC__
#define PSE_ATTRIBUTES(...) __attribute__((unused, __VA_ARGS__))
#define PSE_LIKELY(condition) __builtin_expect(condition, 1)
#define PSE_ALIGNED(array) __builtin_assume_aligned(array, 4)
#else
#define PSE_ATTRIBUTES(...)
#define PSE_LIKELY(condition) (condition)
#define PSE_ALIGNED(array) (array)
#endif
#define PSE_INLINE static inline PSE_ATTRIBUTES(always_inline)
#define PSE_SHARED static PSE_ATTRIBUTES(noinline)
#define PSE_RARE static PSE_ATTRIBUTES(noinline, cold)
#define PSE_OPTIONAL static PSE_ATTRIBUTES(noinline, cold, flatten)
#if PSE_COMPACT
#define PSE_KERNEL static PSE_ATTRIBUTES(noinline, hot)
#define PSE_APART PSE_RARE
#define PSE_LOCAL static PSE_ATTRIBUTES(cold)
#else
#define PSE_KERNEL PSE_INLINE
#define PSE_APART PSE_SHARED
#define PSE_LOCAL static PSE_ATTRIBUTES(unused)
#endif
#define PSE_CONSTANT static PSE_ATTRIBUTES(unused) const
/* Python can call these through cffi. */
#define PSE_EXPORT static PSE_ATTRIBUTES(unused)

enum { PSE_OK, PSE_SUSPECTS, PSE_UNCERTIFIED };

/* Where a step writes its results; it fills them all. */
typedef struct {
    pse_real *x;          /* n */
    pse_real *covariance; /* n x n */
    pse_real *scores;     /* per sensor; above 1 is suspicious */
    uint8_t *suspected;   /* per sensor */
} pse_output;

/* The FPU's own instruction where it is known: no libm to link, and no errno to write. */
#if defined(__GNUC__) && defined(__x86_64__)
#define PSE_ROOT_INSTRUCTION(x) PSE_ASM(PSE_BY_PRECISION("sqrtss %0, %0", "sqrtsd %0, %0"), "+x", x)
#elif defined(__GNUC__) && defined(__aarch64__)
#define PSE_ROOT_INSTRUCTION(x)                                                                    \
    PSE_ASM(PSE_BY_PRECISION("fsqrt %s0, %s0", "fsqrt %d0, %d0"), "+w", x)
#elif defined(__GNUC__) && defined(__ARM_FP) && PSE_FLOAT32
#define PSE_ROOT_INSTRUCTION(x) PSE_ASM("vsqrt.f32 %0, %0", "+t", x)
#elif defined(__GNUC__)
#define PSE_ROOT_INSTRUCTION(x) x = PSE_BY_PRECISION(__builtin_sqrtf, __builtin_sqrt)(x)
#else
#include <math.h>
#define PSE_ROOT_INSTRUCTION(x) x = PSE_BY_PRECISION(sqrtf, sqrt)(x)
#endif
#define PSE_ASM(text, constraint, x) __asm__(text : constraint(x))
#if PSE_FLOAT32
#define PSE_BY_PRECISION(float32, float64) float32
#else
#define PSE_BY_PRECISION(float32, float64) float64
#endif

PSE_INLINE pse_real pse_sqrt(pse_real x)
{
    PSE_ROOT_INSTRUCTION(x);
    return x;
}

PSE_INLINE pse_real pse_abs(pse_real x)
{
#ifdef __GNUC__
    return PSE_BY_PRECISION(__builtin_fabsf, __builtin_fabs)(x);
#else
    return x < 0 ? -x : x;
#endif
}

PSE_INLINE pse_real pse_max(pse_real a, pse_real b)
{
    return a > b ? a : b;
}

PSE_INLINE pse_real pse_min(pse_real a, pse_real b)
{
    return a < b ? a : b;
}

/* x within [-limit, limit]; NaN becomes 0. */
PSE_KERNEL pse_real pse_clip(pse_real x, pse_real limit)
{
    if (pse_abs(x) <= limit) {
        return x;
    }
    return x > 0 ? limit : x < 0 ? -limit : 0;
}

#endif
