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
 *                         and pse_<method>_init, _step and any of the optional functions that
 *                         estimator.h stands in for.
 *
 * One member to a line. Matrices are row-major. Literals are integers or PSE_R(...), so that a
 * float32 build does no double arithmetic. */
#ifndef PSE_BASE_H
#define PSE_BASE_H

#include "core/optimise.h"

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

/* Test builds define PSE_CHECKED, and then stop at once where an invariant does not hold. */
#ifdef PSE_CHECKED
#define PSE_ASSERT(condition) ((condition) ? (void)0 : __builtin_trap())
#else
#define PSE_ASSERT(condition) ((void)0)
#endif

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

/* A count from 0 to `most`, in a form that shows as much to a reader of compiled code. */
PSE_INLINE int pse_at_most(int count, int most)
{
    return (unsigned)count < (unsigned)most ? count : most;
}

/* x within [-limit, limit]; NaN becomes 0. */
PSE_INLINE pse_real pse_clip(pse_real x, pse_real limit)
{
    if (pse_abs(x) <= limit) {
        return x;
    }
    return x > 0 ? limit : x < 0 ? -limit : 0;
}

#endif
