/* How the one text is compiled for speed or for size. Neither changes a bit of any result.
 *
 * Generated code has constant sizes and tables. For speed, its short loops are unrolled, and
 * products with the zeros of those tables vanish. With PSE_FOR_SIZE, nothing is unrolled or inlined
 * unless that makes it smaller. */
#ifndef PSE_OPTIMISE_H
#define PSE_OPTIMISE_H

#ifndef PSE_FOR_SIZE
#define PSE_FOR_SIZE 0
#endif

/* Vector instructions mean a host, where code size is no concern. */
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
#define PSE_HOST 1
#else
#define PSE_HOST 0
#endif

/* No function has external linkage, and a method need not use all that it includes.
 *
 *   PSE_LOCAL    is left to the compiler.
 *   PSE_INLINE   is part of its caller, whose constants it needs.
 *   PSE_APART    has one copy, which is unrolled or is no part of a routine step.
 *
 * For size, all three are left to the compiler. */
#ifdef __GNUC__
#define PSE_ATTRIBUTES(...) __attribute__((unused, __VA_ARGS__))
#define PSE_LIKELY(condition) __builtin_expect(condition, 1)
#define PSE_ALIGNED(array) __builtin_assume_aligned(array, 4)
#else
#define PSE_ATTRIBUTES(...)
#define PSE_LIKELY(condition) (condition)
#define PSE_ALIGNED(array) (array)
#endif
#if PSE_FOR_SIZE
#define PSE_LOCAL static PSE_ATTRIBUTES(cold)
#define PSE_INLINE static inline PSE_ATTRIBUTES(cold)
#define PSE_APART static PSE_ATTRIBUTES(cold, noinline)
#else
#define PSE_LOCAL static PSE_ATTRIBUTES(unused)
#define PSE_INLINE static inline PSE_ATTRIBUTES(always_inline)
#define PSE_APART static PSE_ATTRIBUTES(noinline)
#endif
#define PSE_CONSTANT static PSE_ATTRIBUTES(unused) const
/* Python can call these through cffi. */
#define PSE_EXPORT PSE_LOCAL

/* Goes before a loop whose length is a small constant. */
#if PSE_FOR_SIZE || !defined(__GNUC__) || !defined(__OPTIMIZE__) ||                                \
    (!defined(__clang__) && __GNUC__ < 8)
#define PSE_UNROLLS 0
#else
#define PSE_UNROLLS 1
#endif
#if PSE_UNROLLS && !defined(__clang__)
#define PSE_UNROLL _Pragma("GCC unroll 16")
#else
#define PSE_UNROLL
#endif

#if PSE_UNROLLS && defined(PSE_GENERATED)
#define PSE_KNOWN(condition) (__builtin_constant_p(condition) && (condition))
#else
#define PSE_KNOWN(condition) 0
#endif

/* A factor's update is unrolled up to this many states. Its code grows with their cube. */
#define PSE_FEW_STATES 4
/* And a single loop up to this length. */
#define PSE_SHORT 16

/* Runs a statement for each i below `count`; unrolled, if that is known to be at most `most`. */
#define PSE_EACH_UP_TO(most, i, count, ...)                                                        \
    do {                                                                                           \
        if (PSE_KNOWN((count) <= (most))) {                                                        \
            PSE_UNROLL                                                                             \
            for (int i = 0; i < (count); i++) {                                                    \
                __VA_ARGS__;                                                                       \
            }                                                                                      \
        } else {                                                                                   \
            for (int i = 0; i < (count); i++) {                                                    \
                __VA_ARGS__;                                                                       \
            }                                                                                      \
        }                                                                                          \
    } while (0)
#define PSE_EACH(i, count, ...) PSE_EACH_UP_TO(PSE_SHORT, i, count, __VA_ARGS__)
#define PSE_EACH_STATE(i, count, ...) PSE_EACH_UP_TO(PSE_FEW_STATES, i, count, __VA_ARGS__)

/* Keeps a loop from becoming a call of the C library, which on a microcontroller is the dearer. */
#if defined(__GNUC__) && !PSE_HOST
#define PSE_KEEP_LOOP() __asm__("")
#else
#define PSE_KEEP_LOOP() (void)0
#endif

/* A design with a short routine step defines PSE_SMALL, its number of states. The loops marked
 * PSE_FOLD are then unrolled. PSE_SCRATCH names a state vector within them: a local one, which then
 * lives in registers, or else `work`. */
#if defined(PSE_SMALL) && PSE_UNROLLS
#define PSE_FOLD _Pragma("GCC unroll 32")
#define PSE_SCRATCH(name, work)                                                                    \
    pse_real name[PSE_SMALL];                                                                      \
    (void)(work)
#else
#define PSE_FOLD
#define PSE_SCRATCH(name, work) pse_real *const name = (work)
#endif

#endif
