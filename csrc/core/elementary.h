/* The functions that a model's expressions may call.
 *
 * They are made of + - * / and square roots alone, so unlike a C library's they give the same bits
 * on every processor, take bounded time, and stay in one precision. Each is a power series after a
 * reduction of the argument. Outside its domain, each takes the nearest value that it has, and
 * pse_program_check says so. */
#ifndef PSE_ELEMENTARY_H
#define PSE_ELEMENTARY_H

#include "core/base.h"

#define PSE_PI PSE_R(3.14159265358979323846)
#define PSE_ROOT_2 PSE_R(1.41421356237309504880)
/* The logarithm of 2, as a part whose multiples are exact and the rest. */
#define PSE_LOG_2_HEAD PSE_R(0.693145751953125)
#define PSE_LOG_2_TAIL PSE_R(1.42860682030941723212e-6)
#define PSE_FRACTION_BITS PSE_BY_PRECISION(23, 52)
#define PSE_EXPONENT_BIAS PSE_BY_PRECISION(127, 1023)

typedef PSE_BY_PRECISION(uint32_t, uint64_t) pse_bits;

typedef union {
    pse_real real;
    pse_bits bits;
} pse_word;

/* The nearest whole number: the sum has no room for a fraction. */
PSE_INLINE pse_real pse_nearest_whole(pse_real x)
{
    const pse_real large = (x < 0 ? -1 : 1) / PSE_EPSILON;
    const volatile pse_real sum = x + large;
    return pse_abs(x) < pse_abs(large) ? sum - large : x;
}

/* These three choose between a formula and its series, and test for the edges of a domain. */
PSE_INLINE pse_real pse_when(pse_real condition, pse_real x)
{
    return condition != 0 ? x : 0;
}

PSE_INLINE pse_real pse_within(pse_real a, pse_real b)
{
    return a <= b ? 1 : 0;
}

PSE_INLINE pse_real pse_roundoff(pse_real x)
{
    return PSE_EPSILON / 2 * x;
}

/* A range has no slope at its anchor, nor a speed at rest: 0 / 0 is 0. */
PSE_INLINE pse_real pse_divide(pse_real a, pse_real b)
{
    return b != 0 ? a / b : 0;
}

PSE_INLINE pse_real pse_root(pse_real x)
{
    return x < 0 ? 0 : pse_sqrt(x);
}

PSE_INLINE pse_real pse_hypot(pse_real a, pse_real b)
{
    return pse_sqrt(a * a + b * b);
}

/* 1 + z / (k (k + 1)) (1 + z / ((k + 2) (k + 3)) (...)). For z = -x^2 it is cos x if k is 1, and
 * sin x / x if k is 2. */
PSE_INLINE pse_real pse_factorial_series(pse_real z, int k)
{
    pse_real sum = 1;
    PSE_UNROLL
    for (int j = PSE_BY_PRECISION(8, 16); j >= 0; j -= 2) {
        sum = 1 + z * (1 / (pse_real)((k + j) * (k + j + 1))) * sum;
    }
    return sum;
}

/* The sum of z^k / (2 k + 1), for |z| < 0.08. It is atan x / x for z = -x^2, and atanh x / x for
 * z = x^2. */
PSE_INLINE pse_real pse_odd_series(pse_real z)
{
    pse_real sum = 0;
    PSE_UNROLL
    for (int k = PSE_BY_PRECISION(5, 13); k >= 0; k--) {
        sum = 1 / (pse_real)(2 * k + 1) + z * sum;
    }
    return sum;
}

/* sin(x + quarters pi / 2). An angle so large that rounding has lost its phase counts as 0. */
PSE_LOCAL pse_real pse_sinusoid(pse_real x, uint32_t quarters)
{
    x = pse_abs(x) > PSE_BY_PRECISION(4e6f, 1e15) ? 0 : x;
    const pse_real k = pse_nearest_whole(x * (2 / PSE_PI));
    /* pi / 2 in three parts, of which the first two have exact multiples. */
    x -= k * PSE_R(1.5703125);
    x -= k * PSE_R(4.837512969970703125e-4);
    x -= k * PSE_R(7.5497899548918821691e-8);
    quarters += (uint32_t)(int32_t)pse_clip(k - 4 * pse_nearest_whole(k / 4), 2);
    const pse_real value =
        quarters & 1 ? pse_factorial_series(-x * x, 1) : x * pse_factorial_series(-x * x, 2);
    return quarters & 2 ? -value : value;
}

PSE_INLINE pse_real pse_sin(pse_real x)
{
    return pse_sinusoid(x, 0);
}

PSE_INLINE pse_real pse_cos(pse_real x)
{
    return pse_sinusoid(x, 1);
}

PSE_INLINE pse_real pse_tan(pse_real x)
{
    return pse_divide(pse_sin(x), pse_cos(x));
}

PSE_LOCAL pse_real pse_atan2(pse_real y, pse_real x)
{
    const pse_real root_3 = PSE_R(1.73205080756887729353);
    const int steep = pse_abs(y) > pse_abs(x);
    pse_real t = pse_abs(steep ? x / y : pse_divide(y, x)), angle = 0;
    if (t > 2 - root_3) {
        t = (root_3 * t - 1) / (root_3 + t);
        angle = PSE_PI / 6;
    }
    angle += t * pse_odd_series(-t * t);
    angle = steep ? PSE_PI / 2 - angle : angle;
    angle = x < 0 ? PSE_PI - angle : angle;
    return y < 0 ? -angle : angle;
}

PSE_INLINE pse_real pse_atan(pse_real x)
{
    return pse_atan2(x, 1);
}

PSE_INLINE pse_real pse_asin(pse_real x)
{
    return pse_atan2(x, pse_root((1 - x) * (1 + x)));
}

PSE_INLINE pse_real pse_acos(pse_real x)
{
    return pse_atan2(pse_root((1 - x) * (1 + x)), x);
}

/* For a k that a normal number has as its exponent. */
PSE_INLINE pse_real pse_two_to(int k)
{
    pse_word word;
    word.bits = (uint32_t)(k + PSE_EXPONENT_BIAS);
    word.bits <<= PSE_FRACTION_BITS;
    return word.real;
}

PSE_LOCAL pse_real pse_exp(pse_real x)
{
    const pse_real most = PSE_EXPONENT_BIAS; /* well past overflow and underflow */
    x = x > most ? most : x < -most ? -most : x;
    const pse_real k = pse_nearest_whole(pse_clip(x, most) / (PSE_LOG_2_HEAD + PSE_LOG_2_TAIL));
    x -= k * PSE_LOG_2_HEAD;
    x -= k * PSE_LOG_2_TAIL;
    const pse_real value = pse_factorial_series(x * x, 1) + x * pse_factorial_series(x * x, 2);
    return value * pse_two_to((int)k / 2) * pse_two_to((int)k - (int)k / 2);
}

PSE_LOCAL pse_real pse_log(pse_real x)
{
    pse_word word;
    word.real = x < PSE_TINY ? PSE_TINY : x;
    if (!(word.real <= PSE_MAX)) {
        return x;
    }
    int k = (int)(word.bits >> PSE_FRACTION_BITS) - PSE_EXPONENT_BIAS;
    word.bits -= (pse_bits)k << PSE_FRACTION_BITS;
    pse_real m = word.real;
    if (m > PSE_ROOT_2) {
        m /= 2;
        k++;
    }
    const pse_real t = (m - 1) / (m + 1);
    return (pse_real)k * PSE_LOG_2_HEAD +
           ((pse_real)k * PSE_LOG_2_TAIL + 2 * t * pse_odd_series(t * t));
}

PSE_LOCAL pse_real pse_tanh(pse_real x)
{
    if (pse_abs(x) < PSE_R(0.5)) {
        return x * pse_factorial_series(x * x, 2) / pse_factorial_series(x * x, 1);
    }
    const pse_real value = 1 - 2 / (pse_exp(2 * pse_abs(x)) + 1);
    return x < 0 ? -value : value;
}

/* Whole and half exponents that are constant never come here: they are multiplied out. */
PSE_INLINE pse_real pse_power(pse_real a, pse_real b)
{
    return a <= 0 ? (pse_real)(b == 0) : pse_exp(b * pse_log(a));
}

#endif
